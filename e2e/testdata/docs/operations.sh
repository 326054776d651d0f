printf '[[backend]]\nurl = "/mnt/a"\n' >config.toml
as lost p2cstore add report.pdf --config config.toml
cp "$(as lost p2cstore recovery-key)" .
