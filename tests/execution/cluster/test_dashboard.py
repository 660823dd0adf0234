"""Dask's dashboard, as `--dashboard` serves it."""

import re
import socket
import sys
from http.client import HTTPConnection

import psutil
import pytest

from tests.campaigns import Study, finish, start, wait_until
from uqflow.errors import UQFlowError
from uqflow.execution.cluster import connect


def get(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path)
        return (answer := connection.getresponse()).status, answer.read().decode()
    finally:
        connection.close()


@pytest.mark.slow
def test_the_dashboard_is_on_loopback_and_moves_when_its_port_is_taken(tmp_path):
    hold = tmp_path / "hold"
    hold.touch()
    study = Study(tmp_path, 8, body=f"while os.path.exists({str(hold)!r}): time.sleep(0.05)")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        driver = start("run", study.path, "--workers=1", "--dashboard", taken.getsockname()[1])
        try:
            line = driver.stderr.readline()
            port = int(re.search(r"Dashboard: http://127.0.0.1:(\d+)/status", line)[1])
            wait_until(study.calls, driver)
            status, page = get(port, "/status")
            assert status == 200
            for script in re.findall(r'src="/?(static[^"]+)"', page)[:3] or ["none"]:
                assert get(port, f"/{script}")[0] == 200
            assert get(port, "/proxy/1/127.0.0.1/status")[0] == 404
            sockets = psutil.Process(driver.pid).net_connections()
            assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        finally:
            hold.unlink()
            ended = finish(driver)
    assert ended.returncode == 0
    assert "Warning" not in ended.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 1, "dashboard": "yes"}, "give a port such as 8787"),
        ({"workers": 1, "dashboard": 70000}, "give a port such as 8787"),
        ({"workers": 1, "dashboard": True}, "needs Bokeh; install uqflow's extra `dashboard`"),
        ({"scheduler": "tcp://127.0.0.1:1", "dashboard": True}, "already running has its own"),
    ],
)
def test_a_dashboard_that_cannot_be_served_is_refused(options, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(UQFlowError, match=message), connect(**options):
        pass
