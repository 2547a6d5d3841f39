/* sipweirctl, the operator's command line. */
#include <string.h>
#include <unistd.h>

#include "control/ctl/complete.h"
#include "control/ctl/help.h"
#include "control/ctl/parse.h"
#include "dataplane/api/run_dir.h"

int main(int argc, char **argv)
{
    struct call call = {.run_dir = DEFAULT_RUN_DIR};

    if (argc > 2 && strcmp(argv[1], COMPLETE_FLAG) == 0) {
        g_autoptr(GPtrArray) offers = complete_words(argv + 2);
        for (guint i = 0; i < offers->len; i++)
            puts(offers->pdata[i]);
        return 0;
    }
    int status = parse_words(argv + (argc > 0), &call);
    if (status == PARSED && call.command) {
        status = call_run(&call);
    } else if (status == PARSED && isatty(STDIN_FILENO) && isatty(STDOUT_FILENO)) {
        status = shell_run(&call);
    } else if (status == PARSED) {
        help_print_usage(stderr);
        status = EXIT_USAGE;
    }
    json_decref(call.request);
    return fflush(stdout) == 0 ? status : 1;
}
