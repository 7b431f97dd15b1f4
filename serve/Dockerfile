# docker build -t hydroml-serve serve
# docker run -p 8000:8000 -e HYDROML_API_KEY -v "$PWD/models:/models:ro" hydroml-serve
# To monitor a plant, mount its folder so that the store can be written to, and add --plant FILE.
FROM python:3.11-slim
COPY pyproject.toml /source/
COPY hydroml_serve /source/hydroml_serve
RUN pip install --no-cache-dir '/source[feeds]' && rm -r /source
USER nobody
EXPOSE 8000
HEALTHCHECK CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/v2/health/live'); assert c.getresponse().status == 200"]
ENTRYPOINT ["hydroml-serve", "/models", "--host", "0.0.0.0"]
