"""The nodes' firmware: its C sources, how to build it, and the gateway's end of its wire protocol."""
