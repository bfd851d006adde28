"""The transport "dds": ROS 2's wire format through Cyclone DDS, with no ROS installed."""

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
from .topics import SERVICES, TOPICS, KinematicsRequest, KinematicsResponse

LOOPBACK = (
    '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces><AllowMulticast>false</AllowMulticast>'
    "</General><Discovery><ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>32"
    '</MaxAutoParticipantIndex><Peers><Peer address="127.0.0.1"/></Peers></Discovery>'
)
"""The Cyclone DDS settings, as XML, that keep all traffic on this machine."""
_FAST_DDS_COMPATIBILITY = (
    "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"  # for ROS 2 Kilted
    # A new Fast DDS node often misses a discovery response that comes at once, and then finds us only a second later.
    "<Internal><SPDPResponseMaxDelay>10ms</SPDPResponseMaxDelay></Internal>"
)
"""The Cyclone DDS settings, as XML, for working with ROS 2 nodes that use Fast DDS."""


def configuration() -> str:
    """Return the configuration string for Cyclone DDS.

    If ROS_LOCALHOST_ONLY or ROS_AUTOMATIC_DISCOVERY_RANGE confines ROS 2 to this machine, the result confines Cyclone
    to it as well. Otherwise the result is the environment variable CYCLONEDDS_URI, if that is set. The default is
    psmlab's settings for working with Fast DDS nodes.
    """
    local = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper() in ("LOCALHOST", "OFF")
    if local or os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return LOOPBACK + _FAST_DDS_COMPATIBILITY
    return os.environ.get("CYCLONEDDS_URI") or _FAST_DDS_COMPATIBILITY


@cache
def _domain(number: int) -> Any:
    """Return the Cyclone DDS domain whose ID is `number`, and create it on the first call.

    The result is cached, because a process can create each domain only once. The domain is never deleted, because
    Cyclone can hang while deleting a domain as the process exits.
    """
    undeletable_domain = type("Domain", (require("cyclonedds.domain", "dds").Domain,), {"__del__": lambda _: None})
    return undeletable_domain(number, configuration())


class DdsTransport(Transport):
    """A transport that speaks to ROS 2 nodes directly, through Cyclone DDS.

    `name` is the arm's ROS name. `domain` is the ROS 2 domain ID; if it is None, that is ROS_DOMAIN_ID, or else 0.
    """

    def __init__(self, name: str, domain: int | None) -> None:
        self._core = require("cyclonedds.core", "dds")
        from cyclonedds.domain import DomainParticipant

        text = str(domain) if domain is not None else os.environ.get("ROS_DOMAIN_ID") or "0"
        if not text.isdigit() or int(text) > 232:
            raise InputError(
                f"The DDS domain must be a number from 0 to 232; got '{text}'. "
                "Correct --domain, or the environment variable ROS_DOMAIN_ID."
            )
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
        # For each subscribed topic or offered service, the functions that stop its listener threads.
        self._stop_functions: defaultdict[str, list[Callable[[], None]]] = defaultdict(list)
        self._delivery_lock = Lock()

    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """Call `callback` with each message of `topic`, on a background thread.

        If `latched` is true, `callback` also gets the messages that the publisher has kept from before this call.
        """
        kind = TOPICS[topic].type

        def deliver(sample: Any) -> None:
            callback(sample.joints if kind == JOINT_STATE else decode(kind, sample))

        if topic != "state_command":
            self._read(topic, latched, deliver)
            return
        # Cyclone drops what a new client sends before we have discovered it, which is often its `enable`. crtk's client
        # latches that command, so a second, latched reader picks it up. The second reader delivers a command only if
        # it was sent after this subscription began, and the first reader has not delivered it.
        subscribed_at = time.time_ns()
        delivered: deque[int] = deque(maxlen=100)  # the source timestamps of the commands already delivered

        def deliver_once(not_before: int, sample: Any) -> None:
            sent_at = sample.sample_info.source_timestamp
            if sent_at >= not_before and sent_at not in delivered:
                delivered.append(sent_at)
                deliver(sample)

        self._read(topic, False, partial(deliver_once, 0))
        self._read(topic, True, partial(deliver_once, subscribed_at))

    def unsubscribe(self, topic: str) -> None:
        """Stop the listener threads of `topic`, and drop its reader."""
        for stop in self._stop_functions.pop(topic, ()):
            stop()
        self._readers.pop(topic, None)

    def offer(self, service: str, answer: Callable[[KinematicsRequest], KinematicsResponse]) -> None:
        """Answer each request to the ROS 2 `service` with what the function `answer` returns for that request.

        Only clients that use the Cyclone DDS middleware (rmw_cyclonedds) receive the response. Clients that use Fast
        DDS expect a response to carry a parameter that identifies their request, and Cyclone cannot write that
        parameter.
        """
        from cyclonedds.pub import DataWriter

        kind = SERVICES[service]
        qos = self._qos(depth=10, latched=False)
        writer = DataWriter(self._participant, self._topic("rr", f"{service}Reply", f"{kind}_Response"), qos)

        def deliver(request: Any) -> None:
            response = respond(lambda kind: dds_type(kind)(), kind, request, answer)
            response.client, response.sequence = request.client, request.sequence
            writer.write(response)

        requests = self._topic("rq", f"{service}Request", f"{kind}_Request")
        self._listen(service, requests, 10, False, deliver)

    def _read(self, topic: str, latched: bool, deliver: Callable[[Any], None]) -> None:
        """Subscribe to the arm's `topic`, and call `deliver` with each message in Cyclone DDS's own form.

        If `latched` is true, messages that the publisher has kept from before this call are delivered too.
        """
        messages = self._topic("rt", topic, TOPICS[topic].type)
        self._listen(topic, messages, TOPICS[topic].depth, latched, deliver)

    def _listen(self, name: str, topic: Any, depth: int, latched: bool, deliver: Callable[[Any], None]) -> None:
        """Start a thread that calls `deliver` with each sample of the DDS `topic`, until `unsubscribe(name)`.

        Cyclone's own listeners are not used, since they can deadlock on Python's global interpreter lock.
        """
        from cyclonedds.sub import DataReader

        core = self._core
        reader = DataReader(self._participant, topic, self._qos(depth, latched))
        wait_set = core.WaitSet(self._participant)
        wake_up = core.GuardCondition(self._participant)
        stopped = Event()
        wait_set.attach(core.ReadCondition(reader, core.ViewState.Any | core.InstanceState.Any | core.SampleState.Any))
        wait_set.attach(wake_up)

        def listen() -> None:
            while not stopped.is_set():
                for sample in reader.take(depth):
                    if sample.sample_info.valid_data:
                        with self._delivery_lock:
                            deliver(sample)
                wait_set.wait(60 * 10**9)

        def stop() -> None:
            stopped.set()
            wake_up.set(True)
            thread.join()

        thread = Thread(target=listen, daemon=True)
        thread.start()
        self._readers[name] = reader
        self._stop_functions[name].append(stop)

    def advertise(self, topic: str) -> None:
        """Create a DDS writer for `topic`."""
        from cyclonedds.pub import DataWriter

        # Fast DDS hangs for good on an image that a newer one replaced before all of its fragments had come.
        kind = TOPICS[topic].type
        qos = self._qos(None if kind == IMAGE else TOPICS[topic].depth, TOPICS[topic].latched)
        self._writers[topic] = DataWriter(self._participant, self._topic("rt", topic, kind), qos)

    def has_listener(self, topic: str) -> bool:
        """Return whether a DDS reader has been matched with this end's writer of `topic`."""
        return bool(self._writers[topic].get_publication_matched_status().current_count)

    def has_publisher(self, topic: str) -> bool:
        """Return whether a DDS writer has been matched with this end's reader of `topic`."""
        reader = self._readers.get(topic)
        return bool(reader and reader.get_subscription_matched_status().current_count)

    def publish(self, topic: str, value: Any = None) -> None:
        """Write `value` to `topic`. An image is dropped if the previous one is still being sent."""
        kind = TOPICS[topic].type
        if kind == JOINT_STATE:
            self._writers[topic].write(joints_type().holding(value))
            return
        try:
            self._writers[topic].write(encode(lambda kind: dds_type(kind)(), kind, value))
        except self._core.DDSException as error:  # an image is dropped if the previous one is still being sent
            if kind != IMAGE or error.code != error.DDS_RETCODE_TIMEOUT:
                raise

    def close(self) -> None:
        """Stop every listener thread, and drop the writers and the DDS participant."""
        for topic in list(self._stop_functions):
            self.unsubscribe(topic)
        self._writers, self._participant = {}, None

    def _topic(self, prefix: str, name: str, kind: str) -> Any:
        """Create the DDS topic for the ROS `name`, with messages of the type `kind`.

        ROS 2's `prefix` is "rt" for a topic, "rq" for a service's requests and "rr" for its responses. A name that does
        not start with a slash is put under the arm's name.
        """
        from cyclonedds.topic import Topic

        sample_type = joints_type() if kind == JOINT_STATE else dds_type(kind)
        path = name if name.startswith("/") else f"/{self._name}/{name}"
        return Topic(self._participant, prefix + path, sample_type)

    def _qos(self, depth: int | None, latched: bool) -> Any:
        """Return a reliable quality of service that keeps the last `depth` messages, or all of them for None.

        With `latched` it is also transient-local, so that a subscriber which joins late gets past messages.
        """
        policy = self._core.Policy
        history = policy.History.KeepLast(depth) if depth else policy.History.KeepAll
        policies = [policy.Reliability.Reliable(10_000_000), history, policy.DataRepresentation(True, False)]
        if latched:
            policies += [policy.Durability.TransientLocal, policy.DurabilityService(0, history, -1, -1, -1)]
        return self._core.Qos(*policies)
