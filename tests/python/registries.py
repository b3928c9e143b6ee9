"""Two schema registries: Apicurio, and a double for what that release lacks or cannot be made to do.

The double has GUIDs, references, TLS, authentication and faults.
"""

import json
import re
import ssl
import subprocess
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from conftest import ROOT, eventually

APICURIO = "2.3.1.Final"


@contextmanager
def apicurio(log):
    """Runs Apicurio Registry in memory, and gives the URL of its Confluent-compatible API."""
    home = ROOT / "target/apicurio"
    jar = home / f"apicurio-registry-app-{APICURIO}-runner.jar"
    if not jar.exists():
        fetch = [
            *["mvn", "-q", "-B", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"],
            f"-Dartifact=io.apicurio:apicurio-registry-app:{APICURIO}:tar.gz:all",
            f"-DoutputDirectory={home}",
        ]
        subprocess.run(fetch, cwd=log.parent, check=True)
        archive = f"apicurio-registry-app-{APICURIO}-all.tar.gz"
        subprocess.run(["tar", "xzf", archive], cwd=home, check=True)
    options = "-Xmx512m -XX:TieredStopAtLevel=1 -Dquarkus.http.host=127.0.0.1 -Dquarkus.http.port=0"
    with log.open("w") as output:
        command = ["java", *options.split(), "-jar", jar]
        process = subprocess.Popen(command, cwd=log.parent, stdout=output, stderr=output)

    def listening():
        assert process.poll() is None, log.read_text()
        return re.search(r"Listening on: (http://127\.0\.0\.1:\d+)\s", log.read_text())

    try:
        yield eventually(listening, "Apicurio to start", timeout=300)[1] + "/apis/ccompat/v6"
    finally:
        process.kill()
        process.wait()


def complaint(code, message):
    return int(str(code)[:3]), {"error_code": code, "message": message}


class Double(ThreadingHTTPServer):
    """`fault` may answer for a path instead, with a status and a body, or hang up with `()`."""

    def __init__(self, certificates=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.schemas, self.subjects, self.requests = [], {}, []
        self.authorization, self.fault = None, lambda path: None
        self.url = f"{'https' if certificates else 'http'}://127.0.0.1:{self.server_port}"
        if certificates:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def find(self, body):
        schema = json.loads(body["schema"])
        return next((one for one in self.schemas if json.loads(one["schema"]) == schema), None)

    # A test and the service register at the same time, and must not get the same id.
    registering = threading.Lock()

    def register(self, subject, body):
        with self.registering:
            if not (stored := self.find(body)):
                stored = {**body, "id": len(self.schemas) + 1, "guid": str(uuid.uuid4())}
                self.schemas.append(stored)
            self.subjects.setdefault(subject, []).append(stored)
        return stored

    def answer(self, path, body):
        match [unquote(part) for part in path.split("/")[1:]]:
            case ["schemas", "ids" | "guids" as key, wanted]:
                found = [one for one in self.schemas if str(one[key[:-1]]) == wanted]
            case ["subjects", subject, "versions"]:
                found = [self.register(subject, body)]
            case ["subjects", subject, *_] if subject not in self.subjects:
                return complaint(40401, "Subject not found")
            case ["subjects", subject, "versions", version]:
                found = self.subjects[subject][int(version) - 1 :]
            case ["subjects", subject]:
                found = [one for one in self.subjects[subject] if one is self.find(body)]
            case _:
                return complaint(404, "HTTP 404 Not Found")
        return (200, found[0]) if found else complaint(40403, "Schema not found")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, urlsplit(self.path).path
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        given = self.headers["Authorization"]
        if given != registry.authorization:
            reply = complaint(401, f"{given} is not known")
        elif (reply := registry.fault(path)) is None:
            reply = registry.answer(path, body)
        registry.requests.append(path)
        if reply:
            status, content = reply
            content = (content if isinstance(content, str) else json.dumps(content)).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_):
        pass
