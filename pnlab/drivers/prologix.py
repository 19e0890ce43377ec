"""GPIB through a Prologix adapter, which is itself a socket or a serial port.

pyvisa-py has sessions for it too, but these ask for a reply only once, and so lose any that takes
longer than the adapter's limit of 3 s, as every sweep may.
"""

import math
import re
from contextlib import suppress
from typing import Any

from pnlab.drivers.link import BUS_ERRORS, is_serial, is_timeout

_READ_MS = 3000  # the longest that the adapter waits for an instrument
_TRANSIT_MS = 500
_SETUP = (
    "++savecfg 0",  # or each change of address is written to its flash memory
    *("++mode 1", "++auto 0", f"++read_tmo_ms {_READ_MS}"),
    *("++eos 2", "++eoi 1", "++eot_enable 0"),  # a message ends with LF and EOI
)
_GPIB = re.compile(r"GPIB\d*::(\d+)(?:::(\d+))?(?:::INSTR)?", re.IGNORECASE)
_SECONDARY_BASE = 96
_MOST_STALE_LINES = 3


class PrologixManager:
    """Stands in for `resource_manager`, and reaches each GPIB resource through `adapter`.

    Parameters
    ----------
    adapter : like "TCPIP::HOST::1234::SOCKET" or "ASRL3::INSTR", or pyvisa-py's "PRLGX-...::INTFC"
    """

    def __init__(self, resource_manager: Any, adapter: str) -> None:
        self._manager, self._adapter = resource_manager, _plain_name(adapter)
        self._port: Any = None
        self._address = ""
        # Stays set if Ctrl-C ends a read, whose reply must not go to another instrument's driver.
        self._is_reading = False
        self.sessions: set[_PrologixSession] = set()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._manager, name)

    def open_resource(self, resource: str) -> Any:
        if not (match := _GPIB.fullmatch(resource)):
            return self._manager.open_resource(resource)
        self._port = self._port or self._opened()
        secondary = f" {_SECONDARY_BASE + int(match[2])}" if match[2] else ""
        self.sessions.add(session := _PrologixSession(self, match[1] + secondary))
        return session

    def exchange(self, address: str, line: str, *, answered: bool = False) -> str:
        """Select the instrument at `address`, send a line, and read the reply if it has one."""
        try:
            self._port = self._port or self._opened()
            if self._is_reading:
                self._skip_stale_lines(self._port)
            if address != self._address:
                self._address = ""  # in case the write is cut short
                self._port.write(f"++addr {address}")
                self._address = address
            self._is_reading = answered
            self._port.write(line)
            reply = str(self._port.read()) if answered else ""
        except BUS_ERRORS as error:
            if not is_timeout(error):
                self.disconnect()
            self._is_reading = False
            raise
        self._is_reading = False
        return reply

    def disconnect(self) -> None:
        """The adapter takes one connection at a time. The next exchange opens a new one."""
        port, self._port, self._address = self._port, None, ""
        if port:
            with suppress(*BUS_ERRORS):
                port.close()

    def _skip_stale_lines(self, port: Any) -> None:
        port.write("++ver")
        if not any("GPIB" in port.read().upper() for _ in range(_MOST_STALE_LINES)):
            raise ValueError("it gives no version")

    def _opened(self) -> Any:
        port = None
        try:
            port = self._manager.open_resource(self._adapter)
            port.read_termination = port.write_termination = "\n"
            port.timeout = _READ_MS + _TRANSIT_MS
            if is_serial(self._adapter):
                port.baud_rate = 115_200
            for line in _SETUP:
                port.write(line)
            self._skip_stale_lines(port)
        except Exception as error:  # pyvisa-py raises bare Exceptions too
            if port:
                with suppress(*BUS_ERRORS):
                    port.close()
            raise ConnectionError(
                f"no Prologix adapter answers at {self._adapter}: {error}"
            ) from error
        return port


class _PrologixSession:
    """The part of a PyVISA resource that a `Link` uses. The adapter ends each message itself."""

    def __init__(self, adapter: PrologixManager, address: str) -> None:
        self._adapter, self._address = adapter, address
        self.timeout = _READ_MS

    def write(self, message: str) -> None:
        self._adapter.exchange(self._address, re.sub(r"[+\x1b\r\n]", "\x1b\\g<0>", message))

    def read(self) -> str:
        for _ in range(math.ceil(self.timeout / _READ_MS) - 1):
            try:
                return self._adapter.exchange(self._address, "++read eoi", answered=True)
            except BUS_ERRORS as error:
                if not is_timeout(error):
                    raise
        return self._adapter.exchange(self._address, "++read eoi", answered=True)

    def clear(self) -> None:
        self._adapter.exchange(self._address, "++clr")

    def close(self) -> None:
        self._adapter.sessions.discard(self)
        if not self._adapter.sessions:
            self._adapter.disconnect()


def _plain_name(adapter: str) -> str:
    if lan := re.fullmatch(r"PRLGX-TCPIP\d*::(.+?)(?:::(\d+))?::INTFC", adapter, re.IGNORECASE):
        return f"TCPIP0::{lan[1]}::{lan[2] or 1234}::SOCKET"
    usb = re.fullmatch(r"PRLGX-ASRL\d*::(?:COM)?(.+)::INTFC", adapter, re.IGNORECASE)
    return f"ASRL{usb[1]}::INSTR" if usb else adapter
