"""The image's health check: exits with 0 when the server in this container is ready."""

import http.client
import os
import ssl
import sys


def connection() -> http.client.HTTPConnection:
    host, _, port = (os.environ.get("STAGEWISE_HTTP") or "127.0.0.1:8080").rpartition(":")
    host = {"0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
    if not os.environ.get("STAGEWISE_TLS_CERTIFICATE"):
        return http.client.HTTPConnection(host, int(port), timeout=8)
    # The certificate names the public host. This call stays in the container and carries no secret.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return http.client.HTTPSConnection(host, int(port), timeout=8, context=context)


try:
    server = connection()
    server.request("GET", "/readyz")
    status = server.getresponse().status
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"/readyz did not answer: {error}")
if status != 200:
    sys.exit(f"/readyz answered {status}")
