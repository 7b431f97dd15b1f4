import subprocess
import sys
from pathlib import Path

import pytest

from support import Server

pytestmark = pytest.mark.slow


def test_schemathesis_finds_no_reply_that_the_document_does_not_describe(root, tmp_path):
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.name" = "plant"\n"path.version" = "2"\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Server(root) as server:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
        command += ["--checks", checks, "--seed", "1", "--max-examples", "10", "--phases", "examples,fuzzing"]
        job = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert job.returncode == 0, job.stdout[-4000:]
