"""The file formats that a capture comes in: compressions, pcap, pcapng and BinaryFILE."""
