"""Throw-away certificates, made with openssl."""

import subprocess

KEY_PASSWORD = "s3cret-key"


def make(folder):
    """Writes NAME.pem and NAME.key for ca, server, client (encrypted) and a self-signed stranger."""
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, options in [
        ("ca", "-noenc -addext keyUsage=keyCertSign"),
        ("stranger", "-noenc"),
        ("server", f"-noenc {signed} -addext subjectAltName=IP:127.0.0.1"),
        ("client", f"-passout pass:{KEY_PASSWORD} {signed}"),
    ]:
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
            f" -subj /CN={name} -keyout {name}.key -out {name}.pem {options}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder
