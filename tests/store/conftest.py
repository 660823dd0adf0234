import shutil

import pytest


@pytest.fixture
def calls(request, tmp_path, monkeypatch):
    """Unpacks the module's `ARCHIVE`. Its model notes the `a` of each call in the file returned."""
    shutil.unpack_archive(request.path.with_name(request.module.ARCHIVE), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    (tmp_path / "calls").touch()
    return tmp_path / "calls"
