//! Generates the messages and services, with no `protoc`.

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const ROOT: &str = "../../proto";
    const PUBLIC: [&str; 3] = [
        "gristmill/v1/command_service.proto",
        "gristmill/v1/file_service.proto",
        "gristmill/v1/data_service.proto",
    ];
    println!("cargo::rerun-if-changed={ROOT}");
    std::fs::write(
        std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin"),
        protox::compile(PUBLIC, [ROOT])?.encode_to_vec(),
    )?;
    let all =
        protox::compile(PUBLIC.iter().chain(&["gristmill/cluster/v1/cluster.proto"]), [ROOT])?;
    Ok(tonic_prost_build::configure().build_transport(false).compile_fds(all)?)
}
