ring_driver = meson.get_compiler('c').find_library('rte_net_ring')
rig = declare_dependency(
    sources: files('unit/support/config_text.c', 'unit/support/frames.c', 'unit/support/rig.c'),
    dependencies: [control, dataplane, ring_driver],
)

unit = executable(
    'unit',
    'unit/control/admission/management/test_network.c',
    'unit/control/config/test_config.c',
    'unit/control/sip/css/test_wrap.c',
    'unit/control/sip/dns/test_resolver.c',
    'unit/control/sip/registrar/test_registrar.c',
    'unit/control/sip/transaction/test_transactions.c',
    'unit/dataplane/net/test_frames.c',
    'unit/dataplane/proxy/test_calls.c',
    'unit/dataplane/proxy/test_dial_plan.c',
    'unit/dataplane/proxy/test_dialogs.c',
    'unit/dataplane/proxy/test_echoes.c',
    'unit/dataplane/proxy/test_field_cases.c',
    'unit/dataplane/proxy/test_offer_answer.c',
    'unit/dataplane/proxy/test_proofs.c',
    'unit/dataplane/proxy/test_proxy.c',
    'unit/dataplane/proxy/test_saved_calls.c',
    'unit/dataplane/proxy/test_size.c',
    'unit/dataplane/proxy/test_targets.c',
    'unit/dataplane/sip/test_conformance.c',
    'unit/dataplane/sip/test_sip.c',
    'unit/dataplane/sip/test_vector.c',
    'unit/dataplane/tables/test_tables.c',
    'unit/dataplane/worker/test_overload.c',
    'unit/dataplane/worker/test_races.c',
    'unit/support/channel.c',
    'unit/support/simulation.c',
    'unit/support/talk.c',
    c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    dependencies: [rig, dependency('criterion', include_type: 'system')],
)
test('unit', unit, timeout: 300)
