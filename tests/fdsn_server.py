"""A data centre on loopback, after the FDSN's specification of web services 1.2."""

import io
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import obspy
from obspy import UTCDateTime

TIMES = {"starttime": "dateTime", "endtime": "dateTime"}
CODES = dict.fromkeys(["network", "station", "location", "channel"], "string")
AREA = ["latitude", "longitude", "minlatitude", "maxlatitude", "minlongitude", "maxlongitude"]
AREA = dict.fromkeys([*AREA, "minradius", "maxradius"], "double")
SIZES = dict.fromkeys(["mindepth", "maxdepth", "minmagnitude", "maxmagnitude"], "double")
PARAMETERS = {
    "dataselect": TIMES | CODES,
    "station": TIMES | CODES | AREA | {"level": "string"},
    "event": TIMES | AREA | SIZES | {"orderby": "string"},
}


def wadl(service):
    rows = (
        f'<param name="{name}" style="query" type="xs:{kind}"/>'
        for name, kind in PARAMETERS[service].items()
    )
    return (
        '<application xmlns="http://wadl.dev.java.net/2009/02" '
        'xmlns:xs="http://www.w3.org/2001/XMLSchema">'
        f'<resources base="/fdsnws/{service}/1"><resource path="query">'
        '<method name="GET" id="query">'
        f"<request>{''.join(rows)}</request></method></resource></resources></application>"
    ).encode()


class Centre:
    """`interfere(service, query)` may give a status and a body in place of the true reply."""

    def __init__(self, inventory, stream, catalogue=()):
        self.inventory, self.stream, self.catalogue = inventory, stream, catalogue
        self.asked = []
        self.interfere = lambda service, query: None

    def reply(self, service, query):
        self.asked.append((service, query))
        if other := self.interfere(service, query):
            return other
        times = {name: UTCDateTime(query[name]) for name in TIMES if name in query}
        codes = {name: query[name].replace("--", "") for name in CODES if name in query}
        if service == "station":
            found, kind = self.inventory.select(**codes, **times), "STATIONXML"
        elif service == "dataselect":
            found, kind = self.stream.select(**codes).slice(**times), "MSEED"
        else:
            least = float(query["minmagnitude"])
            events = [event for event in self.catalogue if event.magnitudes[0].mag >= least]
            found, kind = obspy.Catalog(events), "QUAKEML"
        if not len(found):
            return 204, b""
        found.write(body := io.BytesIO(), format=kind)
        return 200, body.getvalue()

    def waveform_requests(self):
        return [query for service, query in self.asked if service == "dataselect"]


@contextmanager
def serving(centre):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            _, _, service, _, resource = url.path.split("/")
            status, body = 404, b""
            if resource == "application.wadl":
                status, body = 200, wadl(service)
            elif resource == "query":
                status, body = centre.reply(service, dict(parse_qsl(url.query)))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        centre.address = f"http://127.0.0.1:{server.server_port}"
        try:
            yield centre
        finally:
            server.shutdown()
