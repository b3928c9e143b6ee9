"""Two schema registries: Apicurio, and a double for what that release lacks or cannot be made to do.

The double has GUIDs, contexts, references, TLS, authentication and faults.
"""

import json
import re
import ssl
import subprocess
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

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


def context_of(subject):
    """The `:.name:` that a subject starts with, which is empty in the default context."""
    return re.match(r"(:\.[^:]*:)?", subject)[0]


class Double(ThreadingHTTPServer):
    """`fault` may answer for a path instead, with a status and a body, or hang up with `()`."""

    def __init__(self, certificates=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.schemas, self.subjects, self.requests = [], {}, []
        self.authorization, self.fault = None, lambda path: None
        self.required_headers, self.forbidden_subjects = {}, set()
        self.url = f"{'https' if certificates else 'http'}://127.0.0.1:{self.server_port}"
        if certificates:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def find(self, context, body):
        wanted = (context, json.loads(body["schema"]))
        same = (
            one for one in self.schemas if (one["context"], json.loads(one["schema"])) == wanted
        )
        return next(same, None)

    # A test and the service register at the same time, and must not get the same id.
    registering = threading.Lock()

    def register(self, subject, body):
        """Each context counts its ids from 1."""
        context = context_of(subject)
        with self.registering:
            if not (stored := self.find(context, body)):
                count = sum(one["context"] == context for one in self.schemas)
                stored = {**body, "context": context, "id": count + 1, "guid": str(uuid.uuid4())}
                self.schemas.append(stored)
            self.subjects.setdefault(subject, []).append(stored)
        return stored

    def versions(self, subject):
        """Those of a subject in its own context, or else in every context, the default one first."""
        return [
            {**one, "subject": name, "version": version}
            for name in sorted(self.subjects, key=context_of)
            if subject in [name, name.removeprefix(context_of(name))]
            for version, one in enumerate(self.subjects[name], 1)
        ]

    def by_id(self, number, subject):
        """Confluent tries the subject, and then the whole default context unless another is named."""
        found, context = self.versions(subject), context_of(subject)
        if subject == context or not context:
            found += [one for one in self.schemas if one["context"] == context]
        return [one for one in found if one["id"] == number]

    def answer(self, path, query, body):
        parts, within = [unquote(part) for part in path.split("/")[1:]], ""
        if parts[0] == "contexts":
            within, parts = f":{parts[1]}:", parts[2:]
        subject = parts[1] if parts[0] == "subjects" else query.get("subject", [""])[0]
        subject = subject if context_of(subject) else within + subject
        if subject in self.forbidden_subjects:
            return complaint(40301, "User is denied operation Read on this subject")
        match parts:
            case ["schemas", "ids", number]:
                found = self.by_id(int(number), subject)
            case ["schemas", "guids", guid]:
                found = [one for one in self.schemas if one["guid"] == guid]
            case ["subjects", _, "versions"]:
                found = [self.register(subject, body)]
            case ["subjects", *_] if not self.versions(subject):
                return complaint(40401, "Subject not found")
            case ["subjects", _, "versions", version]:
                found = [one for one in self.versions(subject) if one["version"] == int(version)]
            case ["subjects", _]:
                schema = json.loads(body["schema"])
                found = [
                    one for one in self.versions(subject) if json.loads(one["schema"]) == schema
                ]
            case _:
                return complaint(404, "HTTP 404 Not Found")
        return (200, found[0]) if found else complaint(40403, "Schema not found")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, (_, _, path, query, _) = self.server, urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        given = self.headers["Authorization"]
        if given != registry.authorization:
            reply = complaint(401, f"{given} is not known")
        elif wrong := [
            self.headers.get_all(name)
            for name, value in registry.required_headers.items()
            if self.headers.get_all(name) != [value]
        ]:
            reply = complaint(400, f"there is no such cluster as {wrong}")
        elif (reply := registry.fault(path)) is None:
            reply = registry.answer(path, parse_qs(query), body)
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
