#include "control/config/service_access.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <sys/wait.h>
#include <unistd.h>

/* As scripts/install/sipweir.service.in has them. */
#define SERVICE_FILE "/etc/sipweir/sipweir.yaml"
#define SERVICE_USER "sipweir"

static bool is_denied(const struct passwd *user, const char *path)
{
    int status = 0;
    pid_t child = fork();

    if (child == 0)
        _exit(initgroups(SERVICE_USER, user->pw_gid) == 0 && setgid(user->pw_gid) == 0 &&
              setuid(user->pw_uid) == 0 && access(path, R_OK) != 0 && errno == EACCES);
    return child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status) &&
           WEXITSTATUS(status) == 1;
}

/* By ProtectHome and PrivateTmp. */
static bool is_hidden(const char *path)
{
    return g_regex_match_simple("^/(home|root|run/user|tmp|var/tmp)/", path, G_REGEX_RAW, 0);
}

static void look_at_file(struct warnings *warnings, const struct passwd *user, const char *path,
                         int line)
{
    if (is_hidden(path))
        warn_at(warnings, line, "the service cannot see %s; move it to /etc/sipweir", path);
    else if (is_denied(user, path))
        warn_at(warnings, line,
                "the service runs as the user " SERVICE_USER ", who cannot read %s; give it the "
                "group " SERVICE_USER " and mode 640, in a directory that this user may enter",
                path);
}

void service_look_at_files(struct warnings *warnings)
{
    const struct config *config = warnings->config;
    const struct setting *files[] = {&config->tls.certificate, &config->tls.key,
                                     &config->tls.ca,          &config->css.certificate,
                                     &config->css.key,         &config->routes_file};
    g_autofree char *file = g_canonicalize_filename(config->file, NULL);
    const struct passwd *user =
        geteuid() == 0 && strcmp(file, SERVICE_FILE) == 0 ? getpwnam(SERVICE_USER) : NULL;

    if (!user)
        return;
    look_at_file(warnings, user, file, 0);
    for (size_t i = 0; i < ARRAY_SIZE(files); i++)
        if (files[i]->text)
            look_at_file(warnings, user, files[i]->text, files[i]->line);
}
