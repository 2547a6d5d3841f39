#include "control/base/clock.h"

#include <event2/util.h>
#include <stdbool.h>
#include <time.h>

static bool is_set;
static int64_t time_of_boot;

int64_t clock_uptime(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return now.tv_sec * G_USEC_PER_SEC + now.tv_nsec / 1000;
}

int64_t unix_microseconds(void)
{
    return is_set ? time_of_boot + clock_uptime() : g_get_real_time();
}

void clock_set(int64_t microseconds)
{
    time_of_boot = microseconds - clock_uptime();
    is_set = true;
}

int64_t clock_lead(void)
{
    return unix_microseconds() - g_get_real_time();
}

void append_date(GString *string, int64_t seconds)
{
    time_t time = (time_t)(seconds - clock_lead() / G_USEC_PER_SEC);
    static _Thread_local time_t written = -1;
    static _Thread_local char date[64];
    struct tm parts;

    if (time != written)
        evutil_date_rfc1123(date, sizeof(date), gmtime_r(&time, &parts));
    written = time;
    g_string_append(string, date);
}
