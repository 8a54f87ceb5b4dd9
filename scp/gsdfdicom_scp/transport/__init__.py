"""DICOM on the wire (PS3.7 and PS3.8): the only server code that touches pynetdicom.

pynetdicom's own acceptor holds each message whole in memory, polls, and bounds nothing. So the
server reads its sockets itself, and uses pynetdicom for the association PDUs and their negotiation.
"""
