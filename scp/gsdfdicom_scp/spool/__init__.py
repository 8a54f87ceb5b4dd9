"""Jobs between a client's N-ACTION and their delivery, kept so that no crash loses one."""
