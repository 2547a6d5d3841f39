#include "control/sip/transaction/state_machine.h"

#include <glib.h>

static int on_send(osip_transaction_t *state, osip_message_t *message, char *host, int port,
                   int socket)
{
    struct state_machine *machine = osip_transaction_get_reserved1(state);

    (void)host;
    (void)port;
    (void)socket;
    if (!MSG_IS_ACK(message))
        machine->events->transmit(machine->owner);
    return OSIP_SUCCESS;
}

/* libosip2 would print each message that it cannot parse, which anybody can send. */
static void keep_quiet(const char *file, int line, osip_trace_level_t level, const char *format,
                       va_list args)
{
    (void)file;
    (void)line;
    (void)level;
    (void)format;
    (void)args;
}

void state_machines_init(struct state_machines *machines, struct event_base *base, uint32_t timeout)
{
    *machines = (struct state_machines){.base = base, .timeout = timeout};
    osip_trace_initialize_func(TRACE_LEVEL0, keep_quiet);
    if (osip_init(&machines->osip) != 0)
        g_error("out of memory");
    osip_set_cb_send_message(machines->osip, on_send);
}

void state_machines_destroy(struct state_machines *machines)
{
    osip_release(machines->osip);
}

/* `status` is 0 for a request. */
static osip_message_t *skeleton(const char *method, unsigned status, bool reliable)
{
    g_autofree char *start = status ? g_strdup_printf("SIP/2.0 %u X", status)
                                    : g_strdup_printf("%s sip:host SIP/2.0", method);
    g_autofree char *text =
        g_strdup_printf("%s\r\nVia: SIP/2.0/%s host\r\nFrom: <sip:host>\r\nTo: <sip:host>\r\n"
                        "Call-ID: id\r\nCSeq: 1 %s\r\n\r\n",
                        start, reliable ? "TCP" : "UDP", method);
    osip_message_t *message = NULL;

    if (osip_message_init(&message) != 0 || osip_message_parse(message, text, strlen(text)) != 0)
        g_error("out of memory");
    return message;
}

static bool is_invite(osip_fsm_type_t type)
{
    return type == ICT || type == IST;
}

static const char *method_for(osip_fsm_type_t type)
{
    return is_invite(type) ? "INVITE" : "OPTIONS";
}

struct deadline {
    struct timeval *at;
    type_t event;
};

/* The two timers of the machine's state: to retransmit, and to give up. False if it is over. */
static bool timers_of(const osip_transaction_t *state, struct deadline timers[2])
{
    timers[0] = timers[1] = (struct deadline){0};
    switch (state->state) {
    case ICT_CALLING:
        timers[0] = (struct deadline){&state->ict_context->timer_a_start, TIMEOUT_A};
        timers[1] = (struct deadline){&state->ict_context->timer_b_start, TIMEOUT_B};
        return true;
    case NICT_TRYING:
    case NICT_PROCEEDING:
        timers[0] = (struct deadline){&state->nict_context->timer_e_start, TIMEOUT_E};
        timers[1] = (struct deadline){&state->nict_context->timer_f_start, TIMEOUT_F};
        return true;
    case IST_COMPLETED:
        timers[0] = (struct deadline){&state->ist_context->timer_g_start, TIMEOUT_G};
        timers[1] = (struct deadline){&state->ist_context->timer_h_start, TIMEOUT_H};
        return true;
    case ICT_PROCEEDING:
    case IST_PROCEEDING:
    case NIST_TRYING:
    case NIST_PROCEEDING:
        return true;
    default:
        return false;
    }
}

static struct deadline earliest(const struct state_machine *machine,
                                const struct deadline timers[2])
{
    bool retransmits = !machine->reliable && timers[0].at && timers[0].at->tv_sec != -1;
    return retransmits && timercmp(timers[0].at, timers[1].at, <) ? timers[0] : timers[1];
}

static void on_timer(void *argument);

/* Takes `message`. */
static void execute(struct state_machine *machine, type_t type, osip_message_t *message)
{
    osip_event_t *event = osip_malloc(sizeof(*event));
    struct deadline timers[2];
    struct timeval now;

    if (!event)
        g_error("out of memory");
    timers_of(machine->state, timers);
    bool had_deadline = timers[1].at;
    *event = (osip_event_t){type, machine->state->transactionid, message};
    osip_transaction_execute(machine->state, event);
    if (!timers_of(machine->state, timers)) {
        state_machine_stop(machine);
        return;
    }
    timer_stop(&machine->timer);
    if (!timers[1].at)
        return;
    osip_gettimeofday(&now, NULL);
    if (!had_deadline)
        *timers[1].at = (struct timeval){now.tv_sec + machine->machines->timeout, now.tv_usec};
    const struct timeval *at = earliest(machine, timers).at;
    int64_t wait = (at->tv_sec - now.tv_sec) * 1000 + (at->tv_usec - now.tv_usec) / 1000;
    timer_start(&machine->timer, machine->machines->base, (uint64_t)MAX(wait, 0), on_timer,
                machine);
}

static void on_timer(void *argument)
{
    struct state_machine *machine = argument;
    struct deadline timers[2];

    timers_of(machine->state, timers);
    execute(machine, earliest(machine, timers).event, NULL);
    if (!state_machine_runs(machine))
        machine->events->timed_out(machine->owner);
}

void state_machine_start(struct state_machine *machine, const struct state_machines *machines,
                         osip_fsm_type_t type, bool reliable,
                         const struct state_machine_events *events, void *owner)
{
    static const type_t first_events[] = {
        [ICT] = SND_REQINVITE, [IST] = RCV_REQINVITE, [NICT] = SND_REQUEST, [NIST] = RCV_REQUEST};
    osip_message_t *request = skeleton(method_for(type), 0, reliable);

    state_machine_stop(machine);
    *machine = (struct state_machine){
        .machines = machines, .events = events, .owner = owner, .reliable = reliable};
    if (osip_transaction_init(&machine->state, type, machines->osip, request) != 0)
        g_error("out of memory");
    /* libosip2 would search and time its transactions in a list; we have tables for that. */
    osip_remove_transaction(machines->osip, machine->state);
    osip_transaction_set_reserved1(machine->state, machine);
    execute(machine, first_events[type], request);
}

void state_machine_stop(struct state_machine *machine)
{
    timer_stop(&machine->timer);
    g_clear_pointer(&machine->state, osip_transaction_free2);
}

void state_machine_response(struct state_machine *machine, unsigned status)
{
    static const type_t events[2][3] = {{RCV_STATUS_1XX, RCV_STATUS_2XX, RCV_STATUS_3456XX},
                                        {SND_STATUS_1XX, SND_STATUS_2XX, SND_STATUS_3456XX}};

    if (!state_machine_runs(machine))
        return;
    osip_fsm_type_t type = machine->state->ctx_type;
    execute(machine, events[type == IST || type == NIST][MIN(status / 100, 3) - 1],
            skeleton(method_for(type), status, machine->reliable));
}

void state_machine_request(struct state_machine *machine, bool ack)
{
    osip_fsm_type_t type = machine->state->ctx_type;

    execute(machine,
            ack               ? RCV_REQACK
            : is_invite(type) ? RCV_REQINVITE
                              : RCV_REQUEST,
            skeleton(ack ? "ACK" : method_for(type), 0, machine->reliable));
}
