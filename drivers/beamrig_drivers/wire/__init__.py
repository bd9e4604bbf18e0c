"""The wire protocol of docs/reference/wire.md.

`messages`, `payloads`, `operations` and `responder` do no I/O; `client` and `server` add it.
"""
