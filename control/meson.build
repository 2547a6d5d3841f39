glib = dependency('glib-2.0', version: '>= 2.68', include_type: 'system')
jansson = dependency('jansson', include_type: 'system')
osip = dependency('libosip2', include_type: 'system')

control_dependencies = [common, glib, jansson, osip, threads]
foreach name : [
    'libcares',
    'libevent_extra',
    'libevent_openssl',
    'libevent_pthreads',
    'libmnl',
    'openssl',
    'sqlite3',
    'yaml-0.1',
]
    control_dependencies += dependency(name, include_type: 'system')
endforeach

control_library = static_library(
    'control',
    'node.c',
    'admin/dataplane.c',
    'admin/listings.c',
    'admin/server.c',
    'admin/users.c',
    'auth/digest.c',
    'auth/nonces.c',
    'auth/users.c',
    'base/socket.c',
    'base/text.c',
    'base/timer.c',
    'config/compile.c',
    'config/config.c',
    'config/document.c',
    'config/reader.c',
    'config/schema.c',
    'config/values.c',
    'css/css.c',
    'css/http.c',
    'css/parts.c',
    'css/resume.c',
    'css/wrap.c',
    'dns/lookup.c',
    'dns/resolver.c',
    'kernel/configure.c',
    'kernel/mirror.c',
    'kernel/netlink.c',
    'link/link.c',
    'link/message.c',
    'link/process.c',
    'registrar/bindings.c',
    'registrar/registrar.c',
    'registrar/request.c',
    'registrar/update.c',
    'registrar/walk.c',
    'store/db.c',
    'store/secret.c',
    'store/store.c',
    'transaction/branch.c',
    'transaction/companion.c',
    'transaction/context.c',
    'transaction/indirect.c',
    'transaction/machine.c',
    'transaction/pacing.c',
    'transaction/transactions.c',
    'transport/connection.c',
    'transport/receive.c',
    'transport/streams.c',
    'transport/tls.c',
    c_args: ['-D_FORTIFY_SOURCE=2', '-fstack-protector-strong'],
    dependencies: control_dependencies,
)
control = declare_dependency(link_with: control_library, dependencies: control_dependencies)

cli_sources = files('base/text.c', 'cli/call.c', 'cli/commands.c', 'cli/main.c', 'cli/table.c')
cli_dependencies = [common, glib, jansson]
