#include "tests/fuzz/host.h"

#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/config_text.h"

struct claim {
    held_fn *held;
    void *argument;
};

static GQueue claims;

static void send_text(void *host, const struct sip_flow *to, struct str text)
{
    struct sip_msg msg;

    (void)host;
    (void)to;
    /* The answer to a malformed request echoes it. */
    assert(!sip_parse_dialect(text, &msg) || msg.status == 400 || msg.status == 501 ||
           msg.status == 505);
}

static void take_hold(void *host, const struct api_hold *hold, const char *call_id, held_fn *held,
                      void *argument)
{
    (void)host;
    (void)hold;
    (void)call_id;
    if (held)
        g_queue_push_tail(&claims,
                          g_memdup2(&(struct claim){held, argument}, sizeof(struct claim)));
}

static void resolve(void *host, const char *name)
{
    (void)host;
    (void)name;
}

static struct ip_addr address_toward(void *host, const struct ip_addr *peer)
{
    (void)host;
    (void)peer;
    return ip_from_wire((uint8_t[]){192, 0, 2, 1}, true);
}

static void save(void *host, const struct saved_path *path)
{
    struct sip_msg msg;

    (void)host;
    assert(!path->request.len || !sip_parse_dialect(path->request, &msg));
}

static void ask_need(void *host, uint64_t call)
{
    (void)host;
    (void)call;
}

struct config *host_config(const char *name, const char *more)
{
    g_autofree char *text =
        g_strdup_printf("interfaces: [{name: a, device: b, trusted: true}]\n"
                        "node: {uri: 'sip:%s', role: %s}\n"
                        "peers: [{uri: 'sip:CM1@a.example', address: 192.0.2.10},\n"
                        "        {uri: 'sip:CM2@a.example', address: 192.0.2.11}]\n"
                        "tunnels: [{name: one, capacity: 1000, to: 'sip:CM1@a.example'}]\n%s\n",
                        name, g_str_has_prefix(name, "AM") ? "am" : "cm", more);

    return config_of_text(str_of(text), NULL);
}

struct manager *host_begin(const struct config *config)
{
    static const struct manager_host ops = {send_text,      take_hold, resolve,
                                            address_toward, save,      ask_need};
    static uint64_t counters[VERDICT_COUNT];
    struct manager *manager = manager_new(&ops, NULL, counters, 1, 1000);

    manager_configure(manager, config);
    return manager;
}

void host_wait(struct manager *manager, uint64_t milliseconds)
{
    uint64_t end = manager->timers.now + milliseconds;

    do {
        timers_run(&manager->timers, MIN(timers_next(&manager->timers), end));
        for (struct claim *claim; (claim = g_queue_pop_head(&claims)); g_free(claim))
            claim->held(claim->argument, VERDICT_NONE);
    } while (timers_next(&manager->timers) <= end);
    timers_run(&manager->timers, end);
}

void host_end(struct manager *manager)
{
    host_wait(manager, 0);
    manager_free(manager);
}
