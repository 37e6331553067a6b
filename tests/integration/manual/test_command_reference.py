"""docs/commands.md agrees with the command table."""
import subprocess
import sys

from support.harness import LISTPACKD, ROOT


def test_the_reference_is_generated_from_the_table(client):
    generated = subprocess.run(
        [sys.executable, ROOT / "docs/generate.py", LISTPACKD],
        check=True,
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert generated.stdout == (ROOT / "docs/commands.md").read_text(), "run ./dev docs"
    assert client("COMMAND COUNT") == len(client("COMMAND")) == len(client("COMMAND DOCS")) // 2
    assert client("OBJECT HELP")[0] == "OBJECT ENCODING key"
