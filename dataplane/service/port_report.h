/* What the operator is told of the ports: in the log at the start, and by `sipweirctl ports`. */
#pragma once

#include "dataplane/service/service.h"

#define PORT_REPORT_MOST (API_MAX_INTERFACES * (1UL + API_MAX_BOND_MEMBERS))

void port_report_choices(const struct service *service);
/* Brings the counts of its devices up to date. */
void port_report_count(const struct service *service, struct port *port);
/* Each port, and after a bond its members. Returns how many rows. */
uint32_t port_report(struct service *service, struct api_port *rows);
