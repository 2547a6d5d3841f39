/* sipweirctl, the operator's command line. */
#include <string.h>
#include <unistd.h>

#include "control/ctl/complete.h"
#include "control/ctl/help.h"
#include "control/ctl/parse.h"
#include "control/ctl/shell.h"
#include "dataplane/api/run_dir.h"

int main(int argc, char **argv)
{
    struct call call = {.run_dir = DEFAULT_RUN_DIR};

    if (argc > 2 && strcmp(argv[1], COMPLETE_FLAG) == 0)
        return complete_print(argv + 2);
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
