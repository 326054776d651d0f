# A reader takes longer to type than the gateway does to spread two small files over the new disks.
eval "typed_$(declare -f p2cstore)"
p2cstore() {
	if [ "$1" = doctor ]; then command p2cstore repair; fi
	typed_p2cstore "$@"
}
