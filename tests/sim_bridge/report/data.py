import base64
import gzip
import json
import re


def page_data(path):
    """What a report draws, without a browser."""
    packed = re.search(r'<script id="data"[^>]*>([^<]*)', path.read_text())[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))
