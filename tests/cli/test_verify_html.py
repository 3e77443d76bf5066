import subprocess
import sys
from hashlib import sha256

from tests.cli.test_verify import EXAMPLE, ORDER, ROOT, TARIFF
from tests.support.in_process import relevo


def test_the_report_stands_alone_and_its_digest_can_be_checked(tmp_path):
    path = tmp_path / "report.html"
    result = relevo(*EXAMPLE, *TARIFF, "--json", "--report", path, "--lang", "es")
    html = path.read_text("utf-8").replace("\N{NO-BREAK SPACE}", " ")
    assert "El déficit es de 100,50 kWh" in html
    assert "5,025 % del volumen" in html
    assert sha256(result.out.encode()).hexdigest() in html
    assert not any(outside in html for outside in ("<script", "<link", "url("))


def test_the_report_never_replaces_an_input(tmp_path):
    meter = tmp_path / "meter.csv"
    meter.write_bytes(original := (ROOT / "examples/meter.csv").read_bytes())
    files = ["--meter", meter, "--programme", ROOT / "examples/programme.csv"]
    for path, cause in ((meter, "is an input"), (tmp_path / "no/r.html", "cannot write")):
        result = relevo("verify", *files, *ORDER, *TARIFF, "--report", path)
        assert cause in " ".join(result.err.split())
    assert meter.read_bytes() == original


def test_the_report_needs_no_server():
    code = "import sys, gateway.cli.offline.verify_html\n"
    code += "print({'fastapi', 'asyncpg'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
