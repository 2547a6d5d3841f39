/*
 * Each piece of the input is a record: a byte that chooses a sound one to start from, a byte that
 * counts changes to it, the changes (an offset of two bytes, and a byte), and text to follow it.
 * Both processes read it, and control also reads what the dataplane answers.
 */
#include <event2/bufferevent.h>

#include "control/link/link.h"
#include "control/sip/message.h"
#include "dataplane/proxy/holds.h"
#include "dataplane/service/link.h"
#include "dataplane/service/port_report.h"
#include "dataplane/service/port_watch.h"
#include "tests/fuzz/node.h"

/* From here on, the first byte gives only the type, and the record starts as a number of zeros. */
#define BARE 128
/* The piece is the bytes on the socket. */
#define RAW 255

struct model {
    enum api_type type;
    GString *body;
};

static struct service service;
static struct runtime control;
static struct model models[BARE];
static unsigned model_count;

/* These stand in for the rest of the service: the rig is set up, and has no threads or devices. */
bool service_set_up(struct service *unused, const struct api_setup *setup, struct writer *error)
{
    (void)unused;
    (void)setup;
    (void)error;
    g_assert_not_reached();
}

bool service_serve(struct service *unused)
{
    (void)unused;
    return true;
}

void service_give_up(struct service *unused)
{
    (void)unused;
    g_assert_not_reached();
}

void port_watch_reset(struct service *unused, struct str name)
{
    (void)unused;
    (void)name;
}

uint32_t port_report(struct service *unused, struct api_port *rows)
{
    (void)unused;
    (void)rows;
    return 0;
}

/* Control's answers go to the dataplane, as in earnest. */
void link_submit(struct link *link, const struct api_submit *submit, struct str message)
{
    (void)link;
    api_write(bufferevent_get_input(service.link), API_SUBMIT, submit, sizeof(*submit), message);
}

static void read_as_control(const struct api_record *record)
{
    const struct api_report *report = API_BODY(record, struct api_report);
    g_autofree struct message *message =
        report && record->type == API_DIVERT
            ? message_new(&control, NULL, report, API_TEXT(record, struct api_report))
            : NULL;

    if (message && message->msg.is_request)
        message_refuse(message, VERDICT_FORBIDDEN);
}

static void read_answers(void)
{
    struct evbuffer *answers = bufferevent_get_output(service.link);
    struct api_reader reader = {0};

    for (struct api_record record; api_read(&reader, answers, &record) == API_READ_RECORD;)
        read_as_control(&record);
    assert(!evbuffer_get_length(answers));
    api_reader_free(&reader);
}

static void turn(void)
{
    bufferevent_data_cb on_readable;

    bufferevent_getcb(service.link, &on_readable, NULL, NULL, NULL);
    /* The service has a copy of what the rig's workers share. */
    service.shared.slow_path = rig.shared.slow_path;
    on_readable(service.link, &service);
    rig.shared.slow_path = service.shared.slow_path;
    node_run_workers();
    rcu_reclaim(&rig.shared.tables->rcu, true);
    link_drain_workers(&service);
    if (service.link)
        read_answers();
}

/* What goes through the socket comes out the same. */
static void send_record(enum api_type type, struct str body)
{
    struct evbuffer *socket = evbuffer_new();
    struct api_reader reader = {0};
    struct api_record record;

    api_write(socket, type, NULL, 0, body);
    assert(api_read(&reader, socket, &record) == API_READ_RECORD && !evbuffer_get_length(socket));
    assert(record.type == type && str_eq((struct str){record.data, record.size}, body));
    api_write(bufferevent_get_input(service.link), type, NULL, 0, body);
    read_as_control(&record);
    api_reader_free(&reader);
    evbuffer_free(socket);
}

static void take_piece(struct str piece)
{
    uint32_t choice = cut_number(&piece, 1);
    const struct model *model = &models[choice % model_count];
    g_autoptr(GString) body = text_copy(choice < BARE ? text_of(model->body) : STR_NONE);

    if (choice == RAW) {
        evbuffer_add(bufferevent_get_input(service.link), piece.p, piece.len);
        return;
    }
    for (uint32_t zeros = choice < BARE ? 0 : cut_number(&piece, 2) % 2048; zeros; zeros--)
        g_string_append_c(body, 0);
    for (uint32_t changes = cut_number(&piece, 1); changes && body->len; changes--) {
        uint32_t at = cut_number(&piece, 2);
        body->str[at % body->len] = (char)cut_number(&piece, 1);
    }
    append(body, piece);
    send_record(choice < BARE ? model->type : choice - BARE, text_of(body));
}

static void add_model(enum api_type type, const void *body, size_t size)
{
    models[model_count++] = (struct model){type, text_copy((struct str){body, size})};
}

/* Only the dataplane knows what a saved call looks like, so it is made to save one. */
static void add_saved_call(void)
{
    struct api_hold hold = {.rate = 64, .seconds = 3600, .slot = 1, .op = API_HOLD_CONFIRM};
    struct api_record record;

    node_run_workers();
    holds_apply(&rig.shared.workers[0]->proxy.reservations, &hold, STR("call"));
    if (!pipe_peek(&rig.shared.journals.list[0].pipe, &record))
        g_error("a confirmed hold is not in the journal");
    add_model(record.type, record.data, record.size);
    node_reset();
}

#define ADD_MODEL(type, structure, ...) \
    add_model(type, &(struct structure){__VA_ARGS__}, sizeof(struct structure))

static void add_models(const struct api_policy *policy, const struct api_network *network)
{
    const struct sip_flow flow = {node_peers[CORE].addr, rig_spec_from(node_peers[CORE]).to.addr,
                                  SIP_PORT, .interface = CORE};
    struct api_binding binding = {flow, STR("sip:c@h").len, .expires = UINT32_MAX, .id = 1};
    const struct api_member members[] = {{flow, .weight = 1}, {flow, .priority = 1}};
    const struct api_trunk_member server = {members[0], 1, "sip:h"};
    const struct api_source source = {flow.remote, 0, 1, 128};

    add_model(API_POLICY, policy, api_policy_size(policy));
    add_model(API_NETWORK, network,
              sizeof(*network) + network->route_count * sizeof(network->routes[0]));
    ADD_MODEL(API_BINDINGS, api_bindings, 1);
    append(models[model_count - 1].body, (struct str){(const char *)&binding, sizeof(binding)});
    append(models[model_count - 1].body, STR("sip:c@hsip:carol@example.com"));
    ADD_MODEL(API_NEIGHBOUR, api_neighbour, network->routes[0].gateway);
    ADD_MODEL(API_NAME, api_name, "h", 0, SIP_TRANSPORT_UNSTATED, UINT32_MAX);
    append(models[model_count - 1].body, (struct str){(const char *)members, sizeof(members)});
    ADD_MODEL(API_TRUNKS, api_trunks, policy->trunk_names, 1, 1);
    append(models[model_count - 1].body, (struct str){(const char *)&server, sizeof(server)});
    append(models[model_count - 1].body, (struct str){(const char *)&source, sizeof(source)});
    ADD_MODEL(API_HEALTH, api_server, flow, API_SERVER_SILENT);
    ADD_MODEL(API_MOVE, api_move, .key = 1, .expires = UINT32_MAX, .flow = flow);
    ADD_MODEL(API_HOLD, api_hold, .tunnel = "one", .rate = 64, .seconds = 1);
    add_saved_call();
    ADD_MODEL(API_NEED, api_need, .call = 1);
    ADD_MODEL(API_GET_REFUSALS, api_query, .cookie = 1);
    ADD_MODEL(API_CAPTURE, api_filters, {{.active = true}});
    ADD_MODEL(API_DIVERT, api_report, .source = flow, .flags = API_TRACED);
    for (int op = API_OP_ARRIVAL; op <= API_OP_PROBE; op++)
        ADD_MODEL(API_SUBMIT, api_submit, .cookie = 1, .flow = flow, .op = (uint8_t)op);
}

void fuzz_start(void)
{
    node_start();
    service = (struct service){.base = event_base_new(),
                               .setup = rig.setup,
                               .has_setup = true,
                               .ready = true,
                               .shared = rig.shared,
                               .threads_started = rig.setup.worker_count};
    add_models(rig.shared.tables->policy->config, rig.shared.tables->network->config);
}

static void forget_the_rest(struct tables *tables)
{
    for (unsigned id = 0; id < rig.setup.worker_count; id++)
        rig.shared.workers[id]->capturing = false;
    table_mark(&tables->names);
    if (table_count(&tables->names))
        table_sweep(&tables->names, rig.now);
    table_sweep(&tables->bindings, UINT32_MAX);
    node_tell();
}

void fuzz_one(struct str input)
{
    struct tables *tables = rig.shared.tables;
    const struct policy *policy = tables->policy;
    const struct network *network = tables->network;

    link_accept(&service, -1);
    evbuffer_unfreeze(bufferevent_get_input(service.link), false);
    evbuffer_unfreeze(bufferevent_get_output(service.link), true);
    while (input.len && service.link) {
        g_autoptr(GBytes) piece = cut_piece(&input);
        take_piece(bytes_of(piece));
        turn();
        if (service.link)
            turn();
    }
    link_close(&service);
    event_base_loop(service.base, EVLOOP_NONBLOCK);
    if (tables->policy != policy)
        rig_update(API_POLICY, models[0].body->str, models[0].body->len);
    if (tables->network != network)
        rig_update(API_NETWORK, models[1].body->str, models[1].body->len);
    forget_the_rest(tables);
    node_reset();
}
