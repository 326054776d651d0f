before() {
	case $1 in
	2)
		p2cstore peers && p2cstore add report.pdf && p2cstore repair
		ADDRESS=$(p2cstore peers | grep -o '/ip4/[^ ]*' | sed -n 1p)
		PEER=$(p2cstore peers | grep -o '^peer-[a-z0-9]*')
		cp "$(p2cstore recovery-key)" .
		stop serve
		mv .local/share/p2cstore lost && mv lost/data /mnt/a
		printf '[[backend]]\nurl = "/mnt/a"\n' >config.toml && export P2CSTORE_CONFIG=config.toml
		;;
	3) p2cstore serve /mnt/b ;;
	esac
}
