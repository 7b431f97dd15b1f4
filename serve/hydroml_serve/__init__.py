"""A light inference server for ONNX files. It needs nothing from hydroml."""

__version__ = "0.2.0"
__all__: list[str] = []
