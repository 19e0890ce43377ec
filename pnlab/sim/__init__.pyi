from .bench import SimulatedBench as SimulatedBench
from .socket_server import Server as Server
