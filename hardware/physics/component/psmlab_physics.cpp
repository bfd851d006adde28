// A cisst component that replaces the controller box inside dvrk_system, for one PSM or MTM whose "simulation" is
// "DYNAMIC".
//
// It provides the interfaces that the arm and its PID would get from the IO component, and runs the PID in its own
// thread, as that component does. In each cycle it sends the PID's seven torques to `psmlab physics`, and gets back the
// state of the actuators. docs/software-in-the-loop.md describes the messages.
//
// Its only connection is a Unix socket on this machine. It does not link to sawRobotIO1394.

#include <sched.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstddef>
#include <cstdlib>
#include <iostream>
#include <string>

#include <cisstMultiTask/mtsInterfaceProvided.h>
#include <cisstMultiTask/mtsInterfaceRequired.h>
#include <cisstMultiTask/mtsManagerLocal.h>
#include <cisstMultiTask/mtsTaskContinuous.h>
#include <cisstOSAbstraction/osaSleep.h>
#include <cisstOSAbstraction/osaTimeServer.h>
#include <cisstParameterTypes/prmConfigurationJoint.h>
#include <cisstParameterTypes/prmEventButton.h>
#include <cisstParameterTypes/prmForceTorqueJointSet.h>
#include <cisstParameterTypes/prmInputData.h>
#include <cisstParameterTypes/prmMaskedVector.h>
#include <cisstParameterTypes/prmStateJoint.h>

namespace {

constexpr size_t ACTUATORS = 7, INSERTION = 2;
constexpr double PROTOCOL_VERSION = 1;
// How long to wait for `psmlab physics` to start, and for each of its replies.
constexpr int CONNECT_SECONDS = 60, REPLY_SECONDS = 2;
// How far the physics may fall behind the clock. The time lost in a longer stall is dropped, and not made up.
constexpr double MOST_SECONDS_BEHIND = 0.5;
// The angle of an MTM's gripper that nobody squeezes, which is 60 degrees.
constexpr double OPEN_GRIPPER = 1.0471975511965976;
const std::string NAME_SUFFIX = "_physics";

// The three messages on the socket, in actuator space and SI units. They must agree with hardware/physics/exchange.py.
struct Greeting {
    double version, period, lower[ACTUATORS], upper[ACTUATORS], effort_limit[ACTUATORS];
    char tool_type[128];
};
struct Request {
    double powered, effort[ACTUATORS];
};
struct Reply {
    double position[ACTUATORS], velocity[ACTUATORS], effort[ACTUATORS];
    double pressed;  // 1 while a PSM's clutch button is pressed, or how far an MTM's gripper is squeezed shut, in rad
};

// The names that a dVRK release gives to the PID component, and to the interfaces of the arm's switches and tool chip.
struct Release {
    std::string pid_suffix, clutch, adapter, tool, tool_chip;
};
const Release SINCE_2_4 = {"_PID", "arm_clutch", "adapter", "tool", "dallas"};
const Release BEFORE_2_4 = {"-PID", "ManipClutch", "Adapter", "Tool", "Dallas"};

// Prints the reason, and ends the whole dVRK program.
[[noreturn]] void quit(const std::string & reason) {
    std::cerr << "psmlab_physics: " << reason << std::endl;
    std::_Exit(EXIT_FAILURE);
}

// Returns the time on the dVRK's clock, in seconds.
double now() {
    return mtsManagerLocal::GetInstance()->GetTimeServer().GetRelativeTime();
}

// The connection to `psmlab physics`, over a Unix socket.
class Link {
public:
    ~Link() { close(); }

    bool is_open() const { return m_socket >= 0; }

    // Connects to the physics of this arm, and reads its greeting. Returns false if nothing answers.
    bool open(const std::string & arm, Greeting & greeting) {
        sockaddr_un address = {};
        address.sun_family = AF_UNIX;
        const std::string name = "psmlab/physics/" + arm;  // a zero byte in front makes it an abstract address
        const size_t length = name.copy(address.sun_path + 1, sizeof address.sun_path - 1);
        const timeval timeout = {REPLY_SECONDS, 0};
        m_socket = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
        setsockopt(m_socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
        setsockopt(m_socket, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
        const socklen_t size = offsetof(sockaddr_un, sun_path) + 1 + length;
        ssize_t received = 0;
        if (connect(m_socket, reinterpret_cast<sockaddr *>(&address), size) == 0) {
            received = receive(&greeting, sizeof greeting);
        }
        if (received <= 0) {
            return close();
        }
        if (received != sizeof greeting || greeting.version != PROTOCOL_VERSION) {
            quit("this component is from another version of psmlab. Copy it again with "
                 "`psmlab physics --write-component`, and build it again.");
        }
        greeting.tool_type[sizeof greeting.tool_type - 1] = '\0';
        return true;
    }

    // Sends one request and waits for its reply. On failure, closes the socket and returns false.
    bool exchange(const Request & request, Reply & reply) {
        const bool sent = send(m_socket, &request, sizeof request, MSG_NOSIGNAL) == sizeof request;
        return (sent && receive(&reply, sizeof reply) == sizeof reply) || close();
    }

private:
    ssize_t receive(void * message, size_t size) {
        return TEMP_FAILURE_RETRY(recv(m_socket, message, size, MSG_TRUNC));
    }

    // Closes the socket. Always returns false, so that a caller which has failed can return the result.
    bool close() {
        if (is_open()) {
            ::close(m_socket);
        }
        m_socket = -1;
        return false;
    }

    int m_socket = -1;
};

}  // namespace

// The component that replaces one arm's IO. Its name must be the arm's name, followed by "_physics".
class psmlabPhysics : public mtsTaskContinuous {
    CMN_DECLARE_SERVICES(CMN_DYNAMIC_CREATION_ONEARG, CMN_LOG_ALLOW_DEFAULT);

public:
    explicit psmlabPhysics(const mtsTaskContinuousConstructorArg & argument)
        : mtsTaskContinuous(argument), m_readings(64, "readings") {}

    // Checks the system, waits for `psmlab physics`, and connects this component to the arm and to its PID.
    void Configure(const std::string & = "") override {
        const size_t suffix_at = GetName().rfind(NAME_SUFFIX);
        if (suffix_at == std::string::npos) {
            quit("the component's \"Name\" must be the arm's name followed by \"_physics\", as in PSM1_physics.");
        }
        m_arm = GetName().substr(0, suffix_at);
        const Release & release = check_system();
        m_is_mtm = mtsManagerLocal::GetInstance()->GetComponent(m_arm)->GetInterfaceRequired("GripperIO") != nullptr;
        wait_for_physics();
        if (!is_same_kind_of_arm()) {
            quit("the system file and `psmlab physics` disagree on whether " + m_arm + " is a PSM or an MTM. "
                 "Choose the simulated arm with the option --arm of `psmlab physics`.");
        }
        provide_interfaces();
        mtsManagerLocal::GetInstance()->AddComponent(this);
        const std::string pid = m_arm + release.pid_suffix;
        connect_to(pid, "RobotJointTorqueInterface", "robot");
        connect_to(pid, "ExecIn", "ExecOut");
        connect_to(m_arm, "RobotIO", "robot");
        if (m_is_mtm) {
            connect_to(m_arm, "GripperIO", "gripper");
            return;
        }
        connect_to(m_arm, release.clutch, "arm_clutch");
        connect_to(m_arm, release.adapter, "adapter");
        connect_to(m_arm, release.tool, "tool");
        connect_to(m_arm, release.tool_chip, "dallas");
    }

    // Gives this thread real-time priority if the user is allowed to, as `psmlab physics` does for its own.
    void Startup() override {
        const sched_param lowest_real_time = {1};
        sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &lowest_real_time);
        m_due = now();
    }

    // Runs one cycle: waits until it is due, steps the physics, and then runs the PID.
    // After a stall, whole cycles follow each other at once, so the PID never sees a longer period.
    void Run() override {
        m_due += m_greeting.period;
        const double ahead = m_due - now();
        if (ahead > 0) {
            osaSleep(ahead);
        } else if (ahead < -MOST_SECONDS_BEHIND) {
            m_due = now();
        }
        if (m_link.is_open() && !step_physics()) {
            m_request = {};
            m_robot->SendError("lost the connection to `psmlab physics`");
        }
        publish_readings();
        if (!m_announced_tool) {  // a real controller box reports each switch once as it starts
            m_announced_tool = true;
            report(m_adapter_event, true);
            report(m_tool_event, true);
            report(m_clutch_event, m_reply.pressed);
        }
        RunEvent();  // runs the PID, which is connected to this task's ExecOut
        ProcessQueuedCommands();
    }

    void Cleanup() override {}

private:
    // Returns the names that this dVRK release uses. Ends the program if any arm is real, or if ours is unsuitable.
    const Release & check_system() const {
        mtsManagerLocal * manager = mtsManagerLocal::GetInstance();
        for (const std::string & name : manager->GetNamesOfComponents()) {
            if (manager->GetComponent(name)->Services()->GetName() == "mtsRobotIO1394") {
                quit("this system has the IO component \"" + name + "\", which is for real controllers. "
                     "Use a system file that has only simulated arms, and no IO.");
            }
        }
        mtsComponent * arm = manager->GetComponent(m_arm);
        if (!arm || !arm->GetInterfaceRequired("RobotIO")) {
            quit("the system file must have a PSM or an MTM named " + m_arm + ", with \"simulation\": \"DYNAMIC\".");
        }
        if (arm->GetInterfaceRequired("SUJ_brake") || arm->GetInterfaceRequired("SUJBrake")) {
            quit(m_arm + " is an Si, and psmlab has the dynamics of a PSM Classic only.");
        }
        return manager->GetComponent(m_arm + SINCE_2_4.pid_suffix) ? SINCE_2_4 : BEFORE_2_4;
    }

    // Returns whether the physics simulates the kind of arm that the dVRK expects. Only an MTM has no tool.
    bool is_same_kind_of_arm() const { return m_is_mtm == (m_greeting.tool_type[0] == '\0'); }

    void wait_for_physics() {
        const std::string command = "`psmlab physics --name " + m_arm + "`";
        for (int attempt = 0; !m_link.open(m_arm, m_greeting) || !m_link.exchange(m_request, m_reply); ++attempt) {
            if (attempt == 0) {
                std::cerr << "psmlab_physics: waiting for " << command << std::endl;
            } else if (attempt == 10 * CONNECT_SECONDS) {
                quit("nothing answers. Start " + command + " first, on this machine.");
            }
            osaSleep(0.1);
        }
    }

    void connect_to(const std::string & component, const std::string & required, const std::string & provided) {
        if (!mtsManagerLocal::GetInstance()->Connect(component, required, GetName(), provided)) {
            quit("cannot connect to the interface \"" + required + "\" of " + component +
                 ". This component is written for a PSM or an MTM on dVRK 2.3 or 2.4.");
        }
    }

    void provide_interfaces() {
        m_amplifiers_on.SetSize(ACTUATORS);
        m_measured_js.SetAutomaticTimestamp(false);
        m_measured_js.SetValid(true);
        m_readings.AddData(m_measured_js, "measured_js");
        m_readings.AddData(m_amplifiers_on, "amplifiers_on");
        m_readings.SetAutomaticAdvance(false);
        AddStateTable(&m_readings);
        m_due = now();
        publish_readings();

        using Self = psmlabPhysics;
        m_robot = AddInterfaceProvided("robot");
        m_robot->AddMessageEvents();
        m_robot->AddCommandReadState(m_readings, m_measured_js, "measured_js");
        m_robot->AddCommandReadState(m_readings, m_amplifiers_on, "GetActuatorAmpStatus");
        m_robot->AddCommandRead(&Self::configuration_js, this, "configuration_js");
        m_robot->AddCommandWrite(&Self::configure_js, this, "configure_js");
        m_robot->AddCommandWrite(&Self::servo_jf, this, "servo_jf");
        m_robot->AddCommandWrite(&Self::zero_currents, this, "SetActuatorCurrent");
        m_robot->AddCommandVoid(&Self::power_on, this, "PowerOnSequence");
        m_robot->AddCommandWrite(&Self::power_off, this, "PowerOffSequence");
        m_robot->AddCommandWrite(&Self::bias_encoders, this, "BiasEncoder");
        m_robot->AddEventWrite(m_encoders_biased_event, "BiasEncoder", 0);

        // The dVRK needs these to exist. A simulated Classic has no brakes, lamps or potentiometers.
        m_robot->AddCommandRead(&Self::read_nothing<std::string>, this, "GetSerialNumber");
        m_robot->AddCommandRead(&Self::read_nothing<vctBoolVec>, this, "GetBrakeAmpStatus");
        m_robot->AddCommandWrite(&Self::ignore<prmInputData>, this, "set_LED_pattern");
        m_robot->AddCommandWrite(&Self::ignore<vctDoubleVec>, this, "SetEncoderPosition");
        m_robot->AddCommandWrite(&Self::ignore<prmMaskedDoubleVec>, this, "SetSomeEncoderPosition");
        m_robot->AddCommandWrite(&Self::ignore<bool>, this, "UsePotsForSafetyCheck");
        for (const char * command : {"Explain", "BrakeRelease", "BrakeEngage"}) {
            m_robot->AddCommandVoid(&Self::do_nothing, this, command);
        }

        AddInterfaceProvided("arm_clutch")->AddEventWrite(m_clutch_event, "Button", prmEventButton());
        provide_closed_switch("adapter", m_adapter_event);
        provide_closed_switch("tool", m_tool_event);
        mtsInterfaceProvided * tool_chip = AddInterfaceProvided("dallas");
        tool_chip->AddCommandVoid(&Self::read_tool_chip, this, "TriggerRead");
        tool_chip->AddEventWrite(m_tool_type_event, "ToolType", std::string());
        AddInterfaceProvided("gripper")->AddCommandRead(&Self::read_gripper, this, "pot/measured_js");
    }

    // Provides the interface of a switch that is always closed, since the adapter and the tool are always in place.
    void provide_closed_switch(const std::string & name, mtsFunctionWrite & event) {
        mtsInterfaceProvided * provided = AddInterfaceProvided(name);
        provided->AddCommandRead(&psmlabPhysics::read_closed, this, "GetButton");
        provided->AddEventWrite(event, "Button", prmEventButton());
    }

    // Exchanges the efforts for the next state, and reports a change of the clutch. Returns false if the link fails.
    bool step_physics() {
        const bool was_pressed = m_reply.pressed;
        if (!m_link.exchange(m_request, m_reply)) {
            return false;
        }
        if (was_pressed != bool(m_reply.pressed)) {
            report(m_clutch_event, !was_pressed);
        }
        return true;
    }

    void publish_readings() {
        m_readings.Start();
        m_measured_js.Position() = vctDoubleVec(ACTUATORS, m_reply.position);
        m_measured_js.Velocity() = vctDoubleVec(ACTUATORS, m_reply.velocity);
        m_measured_js.Effort() = vctDoubleVec(ACTUATORS, m_reply.effort);
        m_measured_js.SetTimestamp(m_due);
        m_amplifiers_on.SetAll(m_request.powered);
        m_readings.Advance();
    }

    void report(mtsFunctionWrite & event, bool pressed) {
        prmEventButton button(pressed ? prmEventButton::PRESSED : prmEventButton::RELEASED);
        button.SetValid(true);
        button.SetTimestamp(now());
        event(button);
    }

    void configuration_js(prmConfigurationJoint & configuration) const {
        configuration.Type().SetSize(ACTUATORS, CMN_JOINT_REVOLUTE);
        if (!m_is_mtm) {
            configuration.Type().at(INSERTION) = CMN_JOINT_PRISMATIC;
        }
        configuration.PositionMin() = vctDoubleVec(ACTUATORS, m_greeting.lower);
        configuration.PositionMax() = vctDoubleVec(ACTUATORS, m_greeting.upper);
        configuration.EffortMax() = vctDoubleVec(ACTUATORS, m_greeting.effort_limit);
        configuration.EffortMin() = -configuration.EffortMax();
    }

    // The PID gives the actuators their names, which the arm expects in every state.
    void configure_js(const prmConfigurationJoint & configuration) { m_measured_js.Name() = configuration.Name(); }

    void servo_jf(const prmForceTorqueJointSet & command) {
        for (size_t actuator = 0; actuator < ACTUATORS; ++actuator) {
            m_request.effort[actuator] = command.ForceTorque().at(actuator);
        }
    }

    // Zeroes the efforts. The argument is ignored, since the arm sets the currents only to zero them.
    void zero_currents(const vctDoubleVec &) { m_request = {m_request.powered, {}}; }

    // Powers the amplifiers, after reconnecting to `psmlab physics` if the connection was lost.
    // If nothing answers, the arm fails to get power, and says so.
    void power_on() {
        m_request.powered = m_link.is_open() || m_link.open(m_arm, m_greeting);
        if (!is_same_kind_of_arm()) {
            quit("`psmlab physics` now simulates another kind of arm as " + m_arm + ".");
        }
    }

    void power_off(const bool &) { m_request = {}; }
    void bias_encoders(const int & samples) { m_encoders_biased_event(std::abs(samples)); }
    void read_tool_chip() { m_tool_type_event(std::string(m_greeting.tool_type)); }
    void read_gripper(prmStateJoint & gripper) const { gripper.Position().SetAll(OPEN_GRIPPER - m_reply.pressed); }
    void read_closed(bool & closed) const { closed = true; }
    void do_nothing() {}
    template <typename Value> void ignore(const Value &) {}
    template <typename Value> void read_nothing(Value &) const {}

    std::string m_arm;
    Link m_link;
    Greeting m_greeting = {};
    Request m_request = {};
    Reply m_reply = {};
    double m_due = 0;  // the time that the physics has reached, on the dVRK's clock
    bool m_is_mtm = false;
    bool m_announced_tool = false;

    mtsStateTable m_readings;
    prmStateJoint m_measured_js;
    vctBoolVec m_amplifiers_on;
    mtsInterfaceProvided * m_robot = nullptr;
    mtsFunctionWrite m_encoders_biased_event, m_clutch_event, m_adapter_event, m_tool_event, m_tool_type_event;
};

CMN_DECLARE_SERVICES_INSTANTIATION(psmlabPhysics);
CMN_IMPLEMENT_SERVICES_DERIVED_ONEARG(psmlabPhysics, mtsTaskContinuous, mtsTaskContinuousConstructorArg);
