"""VISA's handlers of service requests, which a thread calls while the program waits."""

import threading
from typing import Any

from pyvisa.constants import EventMechanism, EventType, StatusCode

_POLL = 0.01  # [s] of real time


class SrqHandlers:
    """Part of a PyVISA library, which has `take_service_request` and lists its `handlers`."""

    handlers: Any
    take_service_request: Any

    def _init(self) -> None:
        self._watches: dict[int, threading.Event] = {}

    def install_handler(self, session: int, _event: int, handler: Any, user_handle: Any) -> Any:
        return handler, user_handle, handler, StatusCode.success

    def uninstall_handler(self, *_: Any) -> StatusCode:
        return StatusCode.success

    discard_events = uninstall_handler

    def enable_event(self, session: int, event: int, mechanism: int, _: None = None) -> StatusCode:
        if _is_for_handlers(event, mechanism) and session not in self._watches:
            stop = self._watches[session] = threading.Event()
            threading.Thread(target=self._watch, args=(session, stop), daemon=True).start()
        return StatusCode.success

    def disable_event(self, session: int, event: int, mechanism: int) -> StatusCode:
        if _is_for_handlers(event, mechanism) and session in self._watches:
            self._watches.pop(session).set()
        return StatusCode.success

    def _watch(self, session: int, stop: threading.Event) -> None:
        while not stop.wait(_POLL):
            if self.take_service_request(session):
                # VISA calls the last one that was installed first.
                for handler, user_handle, _, event in reversed(self.handlers[session]):
                    if event == EventType.service_request:
                        handler(session, event, None, user_handle)


def _is_for_handlers(event: int, mechanism: int) -> bool:
    events = EventType.service_request, EventType.all_enabled
    return event in events and bool(mechanism & EventMechanism.handler)
