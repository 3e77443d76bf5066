"""A private authority, and servers' certificates from it."""

import ssl

import trustme


class Authority:
    def __init__(self, directory):
        self._ca = trustme.CA()
        self.ca_file, self.cert_file, self.key_file = (
            directory / name for name in ("ca.pem", "cert.pem", "key.pem")
        )
        self.flags = ("--tls-cert", str(self.cert_file), "--tls-key", str(self.key_file))
        self._ca.cert_pem.write_to_path(self.ca_file)
        self.trust = ssl.create_default_context(cafile=self.ca_file)

    def issue(self, *names, **options):
        """Write a certificate and its key, which only its owner may read. Give the first as DER."""
        issued = self._ca.issue_cert(*names, **options)
        issued.cert_chain_pems[0].write_to_path(self.cert_file)
        issued.private_key_pem.write_to_path(self.key_file)
        self.key_file.chmod(0o600)
        return ssl.PEM_cert_to_DER_cert(self.cert_file.read_text())
