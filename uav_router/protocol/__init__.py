"""One router, without I/O, as a stack of layers. Each uses only those below it.

From the top: `transport`, `forwarding`, `routing`, `link`, `security`, `wire`.
"""
