"""What a capture is kept in: compressions, pcap, pcapng and BinaryFILE."""
