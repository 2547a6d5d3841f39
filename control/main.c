/* sipweir, the control process: the one program that an operator starts. */
#include <getopt.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "control/admission/calls/rows.h"
#include "control/config/preflight.h"
#include "control/config/service_access.h"
#include "control/config/slips.h"
#include "control/link/privilege.h"
#include "control/node.h"
#include "control/sip/css/css.h"
#include "control/sip/registrar/bindings.h"
#include "control/store/redis/import.h"
#include "dataplane/api/log.h"

static const struct store_format *const formats[] = {&registrar_format, &css_format, &calls_format,
                                                     NULL};
static const char usage[] = "usage: sipweir -c FILE [--check | --import]\n"
                            "\n"
                            "Runs a SIP edge node until SIGTERM. It starts sipweir-dataplane, or\n"
                            "attaches to the one that is running. SIGUSR1 ends this process\n"
                            "alone, and leaves the dataplane forwarding.\n"
                            "\n"
                            "  -c, --config FILE  the configuration, in YAML\n"
                            "      --check        check the file, warn of likely slips, and exit\n"
                            "      --import       copy the state in SQLite into Redis, and exit\n"
                            "  -h, --help         show this\n"
                            "      --version      show the version\n";

/* Each connection takes a descriptor, and the soft limit is often 1,024. */
static void raise_file_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static void log_warnings(const struct config *config, bool check_only)
{
    struct warnings warnings = warnings_begin(config);

    slips_find(&warnings);
    if (check_only)
        service_look_at_files(&warnings);
    g_auto(GStrv) lines = warnings_end(&warnings);
    for (char **line = lines; *line; line++)
        log_line("%s", *line);
}

static int run(const char *file, bool check_only, bool import)
{
    g_autofree char *error = NULL;
    struct config *config = config_load(file, &error);

    if (!config) {
        log_line("%s", error);
        return 1;
    }
    log_warnings(config, check_only);
    umask(077);
    if (check_only) {
        g_autofree char *name = text_printable(str_of(file));
        if (config_preflight(config, &error) && printf("%s: ok\n", name) < 0)
            error = g_strdup("cannot write to standard output");
    } else if (import) {
        import_state(config, formats, &error);
    } else if (privilege_limit(config, &error)) {
        raise_file_limit();
        return node_run(config);
    }
    if (error)
        log_line("%s", error);
    config_free(config);
    return error != NULL;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"check", no_argument, NULL, 'k'},
        {"import", no_argument, NULL, 'i'},       {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},      {0},
    };
    const char *file = NULL;
    bool check_only = false;
    bool import = false;
    int option;

    while ((option = getopt_long(argc, argv, "c:h", options, NULL)) != -1 && option != '?') {
        if (option == 'h')
            return fputs(usage, stdout) < 0;
        if (option == 'v')
            return puts("sipweir " SIPWEIR_VERSION) < 0;
        if (option == 'c')
            file = optarg;
        check_only |= option == 'k';
        import |= option == 'i';
    }
    if (option == '?' || !file || optind < argc) {
        /* getopt_long() has named a wrong option. */
        if (option != '?' && file)
            log_line("unexpected argument \"%s\"", argv[optind]);
        else if (option != '?')
            log_line("give the configuration with -c, as in -c /etc/sipweir/sipweir.yaml");
        fputs(usage, stderr);
        return 2;
    }
    return run(file, check_only, import);
}
