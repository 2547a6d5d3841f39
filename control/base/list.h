/* A ring of links that live inside their owners. Unlike a GQueue's, a link leaves it unaided. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* A list's head needs list_init(). A link starts with zeros. */
struct list {
    struct list *prev, *next;
};

#define OWNER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

static inline void list_init(struct list *head)
{
    head->prev = head->next = head;
}

/* NULL if it is empty. */
static inline struct list *list_first(const struct list *head)
{
    return head->next == head ? NULL : head->next;
}

static inline bool is_listed(const struct list *link)
{
    return link->next;
}

/* From whichever list it is in, if any. */
static inline void list_remove(struct list *link)
{
    if (!is_listed(link))
        return;
    link->prev->next = link->next;
    link->next->prev = link->prev;
    *link = (struct list){0};
}

/* To the end of this list, from wherever it was. */
static inline void list_append(struct list *head, struct list *link)
{
    list_remove(link);
    *link = (struct list){head->prev, head};
    head->prev->next = link;
    head->prev = link;
}
