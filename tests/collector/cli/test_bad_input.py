"""One clear sentence each, and no traceback."""

import socket
import subprocess
import sys

import pytest

from tests.support.collectors import spanledger
from tests.support.spans import call


def refusal(*arguments):
    done = spanledger(*arguments, check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    return done.stderr


@pytest.mark.parametrize(("taken", "free"), [("--port", "--grpc-port"), ("--grpc-port", "--port")])
def test_a_port_in_use(tmp_path, taken, free):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        sentence = refusal("serve", taken, port, free, 0, "--data", tmp_path)
    assert str(port) in sentence
    assert taken in sentence


def test_a_second_server_on_one_directory(collector):
    assert collector.url in refusal("serve", "--port", 0, "--data", collector.data)


def test_an_unwritable_directory(tmp_path):
    (tmp_path / "file").touch()
    assert "Cannot write to the data directory" in refusal("report", "--data", tmp_path / "file/d")


def test_a_sql_typo(collector):
    assert "cost_usd" in refusal("sql", "select cost_us from calls", "--data", collector.data)


def test_a_server_that_is_away():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "Cannot reach" in refusal("report", "--url", f"127.0.0.1:{unused.getsockname()[1]}")


@pytest.mark.parametrize(("scheme", "words"), [("http", "Cannot reach"), ("clickhouse", "--url")])
def test_a_password_in_an_address_is_not_repeated(scheme, words):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"{scheme}://ann:hunter2@127.0.0.1:{unused.getsockname()[1]}"
        sentence = refusal("report", "--url", url)
    assert words in sentence and "hunter2" not in sentence


def test_the_demo_keeps_out_of_a_real_ledger(collector):
    collector.send(call())
    assert "real calls" in refusal("demo", "--data", collector.data)


def test_stored_text_stays_text(collector):
    collector.send(call(project="=1+1", agent="\x1b[2J[bold]x"))
    statement = "select project, agent from calls"
    assert "\\x1b[2J[bold]x" in collector.command("sql", statement).stdout
    assert "'=1+1" in collector.command("sql", statement, "--format", "csv").stdout


def test_help_imports_nothing_heavy():
    program = "import sys, spanledger_collector.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    heavy = {"duckdb", "pyarrow", "fastapi", "rich", "sqlalchemy", "httpx2", "opentelemetry"}
    assert not heavy & set(loaded)
