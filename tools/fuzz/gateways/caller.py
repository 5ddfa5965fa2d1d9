from .gateway_client import GatewayClient, connect_to_gateway

Caller = GatewayClient  # TEMPORARY
call = connect_to_gateway  # TEMPORARY
