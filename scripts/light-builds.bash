# Sourced by checks that build tests and run them once.
#
# Unoptimized, the cache runs ten times slower than at level 1, which takes six times as long to build.
# Inlining alone gives most of the speed for little of the time. It needs one unit for each crate.
export RUSTFLAGS='-Cpasses=cgscc(inline,function(sroa,instsimplify,simplifycfg))'
export CARGO_PROFILE_TEST_CODEGEN_UNITS=1
export CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=0 CARGO_PROFILE_TEST_DEBUG=0
