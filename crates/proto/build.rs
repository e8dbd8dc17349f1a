//! Generates the messages and services, with no `protoc`.

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const ROOT: &str = "../../proto";
    println!("cargo::rerun-if-changed={ROOT}");
    let descriptors = protox::compile(["gristmill/v1/command_service.proto"], [ROOT])?;
    std::fs::write(
        std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin"),
        descriptors.encode_to_vec(),
    )?;
    Ok(tonic_prost_build::configure().build_transport(false).compile_fds(descriptors)?)
}
