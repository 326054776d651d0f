as old p2cstore serve --admin off --content off
as old p2cstore add holiday.jpg --safe photos
OLD_KEY=$ACCESS_KEY OLD_SECRET=$SECRET_KEY
echo 127.0.0.1 minio.lan >hosts && mount --bind hosts /etc/hosts
