"""A throwaway certificate authority and its certificates, made with the openssl program."""
import ssl
import subprocess
from pathlib import Path
from typing import List, Optional

NAMES = "subjectAltName=IP:127.0.0.1,DNS:localhost"
KEY_KINDS = {"ec": "-newkey ec -pkeyopt ec_paramgen_curve:P-256", "rsa": "-newkey rsa:2048"}


class Authority:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.file = folder, folder / "ca.crt"
        self.openssl(
            f"req -x509 {KEY_KINDS['ec']} -nodes -keyout ca.key -out ca.crt -subj /CN={folder.name}"
        )
        self.issue("server"), self.issue("client")

    def openssl(self, line: str) -> None:
        subprocess.run(["openssl", *line.split()], cwd=self.folder, check=True, capture_output=True)

    def issue(
        self, name: str, kind: str = "ec", days: int = 30, passphrase: str = "", usage: str = ""
    ) -> List[Path]:
        """Issue a certificate. Returns the paths of the certificate and its key."""
        locking = f"-passout pass:{passphrase}" if passphrase else "-nodes"
        self.openssl(
            f"req {KEY_KINDS[kind]} {locking} -keyout {name}.key -out {name}.csr "
            f"-subj /CN={name} -addext {NAMES} {usage and '-addext extendedKeyUsage=' + usage}"
        )
        self.openssl(
            f"x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key "
            f"-out {name}.crt -days {days} -copy_extensions copy"
        )
        return self.pair(name)

    def vouch_for(self, other: "Authority", days: int) -> bytes:
        """Sign another authority's certificate, as an intermediate or a cross-signature."""
        self.openssl(
            f"req -new -key {other.folder}/ca.key -subj /CN={other.folder.name} -out other.csr "
            "-addext basicConstraints=critical,CA:TRUE"
        )
        self.openssl(
            "x509 -req -in other.csr -CA ca.crt -CAkey ca.key "
            f"-out other.crt -days {days} -copy_extensions copy"
        )
        return (self.folder / "other.crt").read_bytes()

    def pair(self, name: str) -> List[Path]:
        return [self.folder / f"{name}.crt", self.folder / f"{name}.key"]

    def flags(self, name: str = "server") -> List[object]:
        """Return a server's TLS flags, except for --tls-port."""
        certificate, key = self.pair(name)
        return [
            "--tls-cert-file",
            certificate,
            "--tls-key-file",
            key,
            "--tls-ca-cert-file",
            self.file,
        ]

    def context(self, name: Optional[str] = "client") -> ssl.SSLContext:
        """Return a client's TLS context, with the named certificate or, for None, without one."""
        context = ssl.create_default_context(cafile=self.file)
        if name:
            certificate, key = self.pair(name)
            context.load_cert_chain(certificate, key)
        return context
