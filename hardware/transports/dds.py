"""ROS 2's wire format through Cyclone DDS, with no ROS installed."""

import os
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import cache, partial
from threading import Event, Lock, Thread
from typing import Any

from ...common.errors import InputError, PsmlabError
from ...common.extras import require
from .base import Transport
from .dds_types import IMAGE, JOINT_STATE, dds_type, joints_type
from .messages import decode, encode, respond
from .topics import SERVICES, TOPICS, Answer, Query

LOOPBACK = (
    '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces><AllowMulticast>false</AllowMulticast>'
    "</General><Discovery><ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>32"
    '</MaxAutoParticipantIndex><Peers><Peer address="127.0.0.1"/></Peers></Discovery>'
)
_FAST_DDS = (
    "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"  # for ROS 2 Kilted
    # A new Fast DDS node often misses an answer that comes at once, and then finds us only a second later.
    "<Internal><SPDPResponseMaxDelay>10ms</SPDPResponseMaxDelay></Internal>"
)


def configuration() -> str:
    """Cyclone's settings. ROS 2's own switches for staying on this machine overrule CYCLONEDDS_URI."""
    local = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper() in ("LOCALHOST", "OFF")
    if local or os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return LOOPBACK + _FAST_DDS
    return os.environ.get("CYCLONEDDS_URI") or _FAST_DDS


@cache
def _domain(number: int) -> Any:
    """A process can create a domain only once. It is never deleted: at exit, Cyclone can wait for ever in that."""
    lasting = type("Domain", (require("cyclonedds.domain", "dds").Domain,), {"__del__": lambda _: None})
    return lasting(number, configuration())


class DdsTransport(Transport):
    def __init__(self, name: str, domain: int | None) -> None:
        self._core = require("cyclonedds.core", "dds")
        from cyclonedds.domain import DomainParticipant

        text = str(domain) if domain is not None else os.environ.get("ROS_DOMAIN_ID") or "0"
        if not text.isdigit() or int(text) > 232:
            raise InputError(f"The DDS domain must be a number from 0 to 232; got '{text}'.")
        try:
            _domain(int(text))
            self._participant = DomainParticipant(int(text))
        except self._core.DDSException as error:
            raise PsmlabError(
                f"Cannot join DDS domain {text}: {error}. Check the network and CYCLONEDDS_URI."
            ) from None
        self._name = name
        self._writers: dict[str, Any] = {}
        self._readers: dict[str, Any] = {}
        self._stops = defaultdict[str, list[Callable[[], None]]](list)  # for each topic that is listened to
        self._delivering = Lock()

    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        kind = TOPICS[topic].type

        def deliver(sample: Any) -> None:
            callback(sample.joints if kind == JOINT_STATE else decode(kind, sample))

        if topic != "state_command":
            self._read(topic, latched, deliver)
            return
        # Cyclone drops what a new client sends before we have discovered it, which is often its `enable`. crtk's client
        # latches that, so a second reader gets it: if it is newer than we are, and unless the first reader has.
        born, seen = time.time_ns(), deque[int](maxlen=100)

        def deliver_once(oldest: int, sample: Any) -> None:
            if (sent := sample.sample_info.source_timestamp) >= oldest and sent not in seen:
                seen.append(sent)
                deliver(sample)

        self._read(topic, False, partial(deliver_once, 0))
        self._read(topic, True, partial(deliver_once, born))

    def unsubscribe(self, topic: str) -> None:
        for stop in self._stops.pop(topic, ()):
            stop()
        self._readers.pop(topic, None)

    def offer(self, service: str, answer: Callable[[Query], Answer]) -> None:
        """To clients on rmw_cyclonedds. Fast DDS matches a response by a parameter that Cyclone cannot write."""
        from cyclonedds.pub import DataWriter

        kind, qos = SERVICES[service], self._qos(depth=10, latched=False)
        writer = DataWriter(self._participant, self._topic("rr", f"{service}Reply", f"{kind}_Response"), qos)

        def deliver(request: Any) -> None:
            response = respond(lambda kind: dds_type(kind)(), kind, request, answer)
            response.client, response.sequence = request.client, request.sequence
            writer.write(response)

        requests = self._topic("rq", f"{service}Request", f"{kind}_Request")
        self._listen(service, requests, 10, False, deliver)

    def _read(self, topic: str, latched: bool, deliver: Callable[[Any], None]) -> None:
        messages = self._topic("rt", topic, TOPICS[topic].type)
        self._listen(topic, messages, TOPICS[topic].depth, latched, deliver)

    def _listen(self, name: str, topic: Any, depth: int, latched: bool, deliver: Callable[[Any], None]) -> None:
        """On a thread of our own, until `unsubscribe(name)`: Cyclone's listeners can deadlock on Python's lock."""
        from cyclonedds.sub import DataReader

        core, reader = self._core, DataReader(self._participant, topic, self._qos(depth, latched))
        waiting, waking, stopped = core.WaitSet(self._participant), core.GuardCondition(self._participant), Event()
        waiting.attach(core.ReadCondition(reader, core.ViewState.Any | core.InstanceState.Any | core.SampleState.Any))
        waiting.attach(waking)

        def listen() -> None:
            while not stopped.is_set():
                for sample in reader.take(depth):
                    if sample.sample_info.valid_data:
                        with self._delivering:
                            deliver(sample)
                waiting.wait(60 * 10**9)

        def stop() -> None:
            stopped.set()
            waking.set(True)
            thread.join()

        (thread := Thread(target=listen, daemon=True)).start()
        self._readers[name] = reader
        self._stops[name].append(stop)

    def advertise(self, topic: str) -> None:
        from cyclonedds.pub import DataWriter

        # Fast DDS hangs for good on an image that a newer one replaced before all of its fragments had come.
        kind = TOPICS[topic].type
        qos = self._qos(None if kind == IMAGE else TOPICS[topic].depth, TOPICS[topic].latched)
        self._writers[topic] = DataWriter(self._participant, self._topic("rt", topic, kind), qos)

    def has_listener(self, topic: str) -> bool:
        return bool(self._writers[topic].get_publication_matched_status().current_count)

    def has_publisher(self, topic: str) -> bool:
        reader = self._readers.get(topic)
        return bool(reader and reader.get_subscription_matched_status().current_count)

    def publish(self, topic: str, value: Any = None) -> None:
        if (kind := TOPICS[topic].type) == JOINT_STATE:
            self._writers[topic].write(joints_type().holding(value))
            return
        try:
            self._writers[topic].write(encode(lambda kind: dds_type(kind)(), kind, value))
        except self._core.DDSException as error:  # an image is dropped whole while the last is still on its way
            if kind != IMAGE or error.code != error.DDS_RETCODE_TIMEOUT:
                raise

    def close(self) -> None:
        for topic in list(self._stops):
            self.unsubscribe(topic)
        self._writers, self._participant = {}, None

    def _topic(self, prefix: str, name: str, kind: str) -> Any:
        """ROS 2's prefixes are rt for a topic, and rq and rr for a service's requests and responses."""
        from cyclonedds.topic import Topic

        samples = joints_type() if kind == JOINT_STATE else dds_type(kind)
        path = name if name.startswith("/") else f"/{self._name}/{name}"
        return Topic(self._participant, prefix + path, samples)

    def _qos(self, depth: int | None, latched: bool) -> Any:
        policy = self._core.Policy
        history = policy.History.KeepLast(depth) if depth else policy.History.KeepAll
        policies = [policy.Reliability.Reliable(10_000_000), history, policy.DataRepresentation(True, False)]
        if latched:
            policies += [policy.Durability.TransientLocal, policy.DurabilityService(0, history, -1, -1, -1)]
        return self._core.Qos(*policies)
