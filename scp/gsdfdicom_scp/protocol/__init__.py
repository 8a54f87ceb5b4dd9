"""The print objects and their rules (PS3.4 Annex H). Nothing here touches a socket."""
