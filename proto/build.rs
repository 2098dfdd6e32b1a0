//! Compiles the gRPC service, with no system `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    #[cfg(feature = "grpc")]
    {
        let mut compiler = protox::Compiler::new(["proto"])?;
        compiler.open_file("shapewatch/v1/shapewatch.proto")?;
        let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
        std::fs::write(
            out.join("descriptors.bin"),
            compiler.encode_file_descriptor_set(),
        )?;
        tonic_prost_build::configure()
            .build_client(false)
            .compile_fds(compiler.file_descriptor_set())?;
    }
    Ok(())
}
