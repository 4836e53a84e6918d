"""Throwaway certificates for servers on the loopback interface."""

import subprocess


def self_signed(folder, name="server"):
    """Returns (certificate file, key file). A client trusts the server by taking that certificate as its authority."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key
