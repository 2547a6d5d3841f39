/* sipweir-dataplane. The control process starts it, and tells it everything over a socket. */
#include <event2/listener.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dataplane/api/log.h"
#include "dataplane/api/run_dir.h"
#include "dataplane/service/link.h"

/* If control died between starting us and connecting, nobody is coming. */
#define SECONDS_TO_WAIT_FOR_CONTROL 30

static const char usage[] =
    "usage: sipweir-dataplane --run-dir DIR\n"
    "\n"
    "The packet workers of sipweir. Start `sipweir -c FILE`, which starts this.\n";

static void on_connection(struct evconnlistener *listener, evutil_socket_t fd,
                          struct sockaddr *address, int length, void *service)
{
    (void)listener;
    (void)address;
    (void)length;
    link_accept(service, fd);
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    struct service *service = argument;

    (void)number;
    if (what & EV_SIGNAL || !service->has_setup)
        event_base_loopbreak(service->base);
}

static int serve(const char *run_dir)
{
    static struct service service = {.drain_workers = link_drain_workers,
                                     .tell_news = link_tell_news};

    int fd = run_dir_lock(run_dir, "dataplane.lock") < 0 ? -1 : run_dir_listen(run_dir, API_SOCKET);
    if (fd < 0) {
        log_line("cannot use %s: %s", run_dir,
                 errno == EWOULDBLOCK ? "another dataplane runs there" : strerror(errno));
        return 1;
    }
    service.shared.run_dir = run_dir;
    service.base = event_base_new();
    struct evconnlistener *listener =
        evconnlistener_new(service.base, on_connection, &service,
                           LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    struct event *stops[] = {evsignal_new(service.base, SIGTERM, on_signal, &service),
                             evsignal_new(service.base, SIGINT, on_signal, &service),
                             evtimer_new(service.base, on_signal, &service)};
    for (size_t i = 0; i < ARRAY_SIZE(stops); i++)
        event_add(stops[i],
                  i < 2 ? NULL : &(struct timeval){.tv_sec = SECONDS_TO_WAIT_FOR_CONTROL});

    service_run(&service);

    run_dir_remove(run_dir, API_SOCKET);
    evconnlistener_free(listener);
    link_close(&service);
    service_tear_down(&service);
    for (size_t i = 0; i < ARRAY_SIZE(stops); i++)
        event_free(stops[i]);
    event_base_free(service.base);
    return service.exit_status;
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--version") == 0)
        return puts("sipweir-dataplane " SIPWEIR_VERSION) < 0;
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return fputs(usage, stdout) < 0;
    if (argc != 3 || strcmp(argv[1], "--run-dir") != 0) {
        fputs(usage, stderr);
        return 2;
    }
    umask(077);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    return serve(argv[2]);
}
