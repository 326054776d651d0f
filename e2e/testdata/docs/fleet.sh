printf '[[backend]]\nurl = "/mnt/a"\n' >config.toml
p2cstore id
cp "$(p2cstore recovery-key)" .
before() {
	if [ "$1" = 2 ]; then
		stop serve
		unset P2CSTORE_INDEX
		p2cstore index move sqlite
	fi
}
