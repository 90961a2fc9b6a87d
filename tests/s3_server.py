"""A moto S3 server on loopback, behind a gate that grants rights as a bucket's policy would.

It has its own process, because Arrow at times holds the GIL while it waits for a request.
"""

import io
import logging
import re
import threading
from multiprocessing.managers import BaseManager
from urllib.parse import quote

KEY_ID, SECRET = "AKIDOFTHETESTS", "hush/hush+hush"
KEY = f"{KEY_ID}:{quote(SECRET, safe='')}@"
_PREFIX = "team/"
_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
_NOTHING = "(?!)"


class Server:
    """The one key may read, list and write under a prefix. It may not delete.

    Patterns are matched against a request's line, such as `PUT /bucket/team/a?partNumber=1`.
    """

    def __init__(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.moto_server.werkzeug_app import create_backend_app
        from moto.s3.models import s3_backends
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = create_backend_app("s3")
        self._backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self._stored = self._backend.create_bucket("bucket", "us-east-1").keys
        self._turn = threading.Condition()
        self.reset()
        self._listener = make_server("127.0.0.1", 0, self._serve, threaded=True)
        threading.Thread(target=self._listener.serve_forever, daemon=True).start()

    def reset(self):
        self._stored.clear()
        self._has_all_rights, self._refused, self._changes = False, _NOTHING, []
        self.hold(_NOTHING, 0)

    def uri(self, name, key=KEY):
        options = f"endpoint_override=127.0.0.1:{self._listener.port}&scheme=http&region=us-east-1"
        return f"s3://{key}bucket/{_PREFIX}{name}?{options}"

    def put(self, name, content):
        content = content.encode() if isinstance(content, str) else content
        self._backend.put_object("bucket", _PREFIX + name, content)

    def remove(self, name):
        self._backend.delete_object("bucket", _PREFIX + name)

    def objects(self, start=""):
        with self._turn:
            names = [name for name in self._stored if name.startswith(_PREFIX + start)]
            return {name.removeprefix(_PREFIX): self._stored[name].value for name in names}

    def take_changes(self):
        """The requests to write or delete since the last call."""
        changes, self._changes = self._changes, []
        return changes

    def grant_all_rights(self):
        self._has_all_rights = True

    def refuse(self, pattern=_NOTHING):
        self._refused = pattern

    def hold(self, pattern, count=1):
        """Keep the next `count` such requests waiting."""
        self._pattern, self._to_hold, self._held = pattern, count, []

    def await_held(self):
        with self._turn:
            assert self._turn.wait_for(lambda: not self._to_hold, 120), "no such request came"

    def let_go(self, count=1):
        with self._turn:
            del self._held[:count]
            self._turn.notify_all()

    def _serve(self, environ, start_response):
        from werkzeug import Request, Response

        request = Request(environ)
        body, line = request.get_data(), f"{request.method} {request.full_path}"
        environ |= {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))}
        with self._turn:
            if self._to_hold and re.match(self._pattern, line):
                self._to_hold -= 1
                self._held.append(request)
                self._turn.notify_all()
                self._turn.wait_for(lambda: request not in self._held, 120)
            if re.match(self._refused, line) or not self._allows(request):
                return Response(_DENIED, 403, mimetype="application/xml")(environ, start_response)
            if request.method not in ("GET", "HEAD"):
                self._changes.append(line)
            return self._moto(environ, start_response)

    def _allows(self, request):
        key = request.path.removeprefix("/bucket").removeprefix("/")
        if f"Credential={KEY_ID}/" not in request.headers.get("Authorization", ""):
            return False
        # Only those who may list the whole bucket are told that an object is missing.
        is_missing = request.method == "HEAD" and key not in self._stored
        is_inside = (key or request.args.get("prefix", "")).startswith(_PREFIX)
        return self._has_all_rights or (is_inside and not is_missing and request.method != "DELETE")


class ServerProcess(BaseManager):
    pass


ServerProcess.register("Server", Server)
