"""An instrument that plays a script of (sent, reply) pairs, written from its manual."""

from collections import deque

from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError

from pnlab.drivers.connecting import connect

NO_ERROR = '0,"No error"'


class StoppedClock:
    def __init__(self):
        self.time = 0.0

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds


class Scripted:
    """A resource manager and its one resource. A script's `sent` need only be in the message.

    A reply of None is no reply, and an exception is raised by the read.
    """

    def __init__(self, *script, waiting=()):
        self.script, self.waiting = deque(script), deque(waiting)
        self.sent, self.sent_at, self.timeouts = [], [], []
        self.clock = StoppedClock()
        self.clears, self.closed = 0, False

    def open_resource(self, resource):
        return self

    def write(self, message):
        self.sent.append(message)
        self.sent_at.append(self.clock.now())
        assert self.script, f"sent after the script's end: {message}"
        expected, *replies = self.script.popleft()
        assert expected in message
        self.waiting.extend(reply for reply in replies if reply is not None)

    def read(self):
        self.timeouts.append(self.timeout / 1000)
        if not self.waiting:
            raise VisaIOError(StatusCode.error_timeout)
        if isinstance(reply := self.waiting.popleft(), BaseException):
            raise reply
        return reply

    def clear(self):
        self.clears += 1

    def close(self):
        self.closed = True

    def connect(self, role, resource="GPIB0::1::INSTR", **options):
        return connect(role, self, resource, clock=self.clock, **options)


IDN_2400 = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1234567,C30   Mar 17 2006 09:29:29/A02  /K/J"
HELLO_2400 = (("*IDN?", IDN_2400), (":ABOR;*CLS", NO_ERROR))
# Before a curve is written to a 336: no loop is closed, and the reference has a standard curve.
CURVE_UNUSED = (("OUTMODE? 1", "0,1,0"), ("OUTMODE? 2", "0,1,0"), ("INCRV? A", "02"))
RECOVER_2400 = ((":ABOR", None), ("*IDN?", IDN_2400))


def configure_2400(kept="1.000000E-03", terminals="FRON"):
    state = f"0;VOLT;+0.000000E+00;+0.000000E+00;{terminals};{NO_ERROR}"
    return (":ROUT:TERM?", state), (":SENS:CURR:PROT?", f"{kept};{NO_ERROR}")
