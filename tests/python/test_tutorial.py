"""The tutorial's own commands, run in order and compared with the output that it shows.

A `console` block has commands after `$ `, each with its indented lines and then its output. An `sh`
block installs, starts or stops something, which the test does in its own way.
"""

import re
import subprocess
import time

import pytest
from conftest import BINARY, ROOT, eventually

DEMO = "127.0.0.1:9464"


class Reader:
    """Follows a page, with a free port and its own topics in place of the page's."""

    def __init__(self, site):
        self.site, self.demo, self.address = site, None, None
        topics = {"input": "bids", "output": "events", "dead_letter": "dead-letter"}
        site.settings |= {f"topics.{use}": f"{site.name}.{name}" for use, name in topics.items()}
        (site.folder / ".curlrc").write_text('silent\nshow-error\nnoproxy = "*"\n')
        self.environment = {"PATH": f"{BINARY.parent}:/usr/bin:/bin", "CURL_HOME": site.folder}

    def follow(self, page):
        """Returns the commands whose output was compared."""
        compared = []
        for kind, block in re.findall(r"^```(\w*)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
            if kind == "sh":
                self.prepare(block.strip())
                continue
            assert kind == "console" and block.startswith("$ "), block
            for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                command, shown = re.fullmatch(r"(.*\n(?: {4}.*\n)*)((?s:.*))", step).groups()
                self.compare(command, shown)
                compared.append(command)
        return compared

    def prepare(self, command):
        match command:
            case "bidmatch demo --listen":
                self.start_demo()
            case "export BIDMATCH__KAFKA__BROKERS=$(scripts/kafka start | tail -n 1)":
                self.environment |= self.site.environment()
            case "bidmatch serve 2>target/serve.log &":
                self.site.serve()
            case "cargo install --locked --path ." | "kill %1; wait; scripts/kafka reset":
                pass  # scripts/test builds the binary and owns the broker.
            case _:
                pytest.fail(f"the test does not know how to follow this: {command}")

    def start_demo(self):
        printed = self.site.folder / "demo"
        with printed.open("w") as stdout:
            self.demo = subprocess.Popen([BINARY, "demo", "--listen", "127.0.0.1:0"], stdout=stdout)

        def announced():
            assert self.demo.poll() is None
            return re.search(r"http://([\d.:]+)\. ", printed.read_text())

        self.address = eventually(announced, "the demo's address")[1]

    def compare(self, command, shown):
        # Only `tail` can run before the service has caught up, and it changes nothing.
        deadline = time.monotonic() + (120 if command.startswith("bidmatch tail") else 0)
        while (printed := self.run(command)) != timeless(shown) and time.monotonic() < deadline:
            time.sleep(0.5)
        assert printed == timeless(shown), command

    def run(self, command):
        result = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command.replace(DEMO, str(self.address))],
            cwd=ROOT,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=180,
            check=False,
        )
        assert result.returncode == 0, command + result.stdout
        return timeless(result.stdout.replace(self.site.name, "bidmatch"))


def timeless(output):
    return re.sub(r'"expires_at_ms":\d{13}', '"expires_at_ms":TIME', output)


@pytest.fixture
def reader(site):
    made = Reader(site)
    yield made
    if made.demo:
        made.demo.kill()
        made.demo.wait()


def test_the_tutorial_prints_what_it_shows(reader):
    page = (ROOT / "docs/tutorial.md").read_text()
    assert len(reader.follow(page)) == page.count("\n$ ") > 0


def test_the_readmes_bid_gets_the_answer_that_it_shows(reader):
    section = (ROOT / "README.md").read_text().split("## A bid and its answer")[1].split("\n## ")[0]
    reader.start_demo()
    assert len(reader.follow(section)) == section.count("\n$ ") > 0
