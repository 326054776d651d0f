package s3err

// The codes that the gateway answers with.
const (
	AccessControlListNotSupported Code = iota
	AccessDenied
	AccessForbidden
	AuthorizationHeaderMalformed
	AuthorizationQueryParametersError
	BadDigest
	BadRequest
	BucketAlreadyExists
	BucketAlreadyOwnedByYou
	BucketNotEmpty
	EntityTooLarge
	EntityTooSmall
	IllegalVersioningConfigurationException
	IncompleteBody
	InternalError
	InvalidAccessKeyID
	InvalidArgument
	InvalidBucketACLWithObjectOwnership
	InvalidBucketName
	InvalidBucketState
	InvalidDigest
	InvalidEncryptionAlgorithmError
	InvalidPart
	InvalidPartOrder
	InvalidPolicyDocument
	InvalidRange
	InvalidRequest
	InvalidRetentionPeriod
	InvalidStorageClass
	InvalidTag
	InvalidURI
	KeyTooLongError
	MalformedACLError
	MalformedPOSTRequest
	MalformedPolicy
	MalformedTrailerError
	MalformedXML
	MaxMessageLengthExceeded
	MaxPostPreDataLengthExceededError
	MetadataTooLarge
	MethodNotAllowed
	MissingContentLength
	NoSuchBucket
	NoSuchBucketPolicy
	NoSuchCORSConfiguration
	NoSuchKey
	NoSuchLifecycleConfiguration
	NoSuchObjectLockConfiguration
	NoSuchPublicAccessBlockConfiguration
	NoSuchTagSet
	NoSuchUpload
	NoSuchVersion
	NotImplemented
	NotModified
	ObjectLockConfigurationNotFoundError
	OwnershipControlsNotFoundError
	PreconditionFailed
	RequestHeaderSectionTooLarge
	RequestTimeTooSkewed
	RequestTimeout
	ServerSideEncryptionConfigurationNotFoundError
	ServiceUnavailable
	SignatureDoesNotMatch
	SlowDown
	UnresolvableGrantByEmailAddress
	XAmzContentSHA256Mismatch
)

var table = [...]struct {
	name    string
	status  int
	message string
}{
	AccessControlListNotSupported:           {"AccessControlListNotSupported", 400, "The bucket does not allow ACLs."},
	AccessDenied:                            {"AccessDenied", 403, "Access Denied"},
	AccessForbidden:                         {"AccessForbidden", 403, "No CORS rule of the bucket allows this origin, method and headers."},
	AuthorizationHeaderMalformed:            {"AuthorizationHeaderMalformed", 400, "The Authorization header is malformed."},
	AuthorizationQueryParametersError:       {"AuthorizationQueryParametersError", 400, "The signing parameters in the query are malformed."},
	BadDigest:                               {"BadDigest", 400, "The checksum that you sent does not match the content."},
	BadRequest:                              {"BadRequest", 400, "The request is malformed."},
	BucketAlreadyExists:                     {"BucketAlreadyExists", 409, "Another account has a bucket of this name. Choose another name."},
	BucketAlreadyOwnedByYou:                 {"BucketAlreadyOwnedByYou", 409, "You already have a bucket of this name; its settings were left as they are."},
	BucketNotEmpty:                          {"BucketNotEmpty", 409, "The bucket is not empty. Delete all its objects and versions first."},
	EntityTooLarge:                          {"EntityTooLarge", 400, "The upload is larger than allowed."},
	EntityTooSmall:                          {"EntityTooSmall", 400, "The upload is smaller than allowed."},
	IllegalVersioningConfigurationException: {"IllegalVersioningConfigurationException", 400, "The versioning configuration is not valid."},
	IncompleteBody:                          {"IncompleteBody", 400, "The body does not have the length that the request states."},
	InternalError:                           {"InternalError", 500, "The gateway failed. Its log has the cause under this request id."},
	InvalidAccessKeyID:                      {"InvalidAccessKeyId", 403, "The access key is not known to this gateway."},
	InvalidArgument:                         {"InvalidArgument", 400, "An argument is not valid."},
	InvalidBucketACLWithObjectOwnership:     {"InvalidBucketAclWithObjectOwnership", 400, "A bucket whose ownership is BucketOwnerEnforced cannot have an ACL."},
	InvalidBucketName:                       {"InvalidBucketName", 400, "A bucket name is 3 to 63 of a-z, 0-9, dots and hyphens, in the form of a host name."},
	InvalidBucketState:                      {"InvalidBucketState", 409, "The request does not suit the state of the bucket."},
	InvalidDigest:                           {"InvalidDigest", 400, "The Content-MD5 is not the base64 of 16 bytes."},
	InvalidEncryptionAlgorithmError:         {"InvalidEncryptionAlgorithmError", 400, "The encryption algorithm must be AES256."},
	InvalidPart:                             {"InvalidPart", 400, "A part was not found, or its ETag or checksum does not match."},
	InvalidPartOrder:                        {"InvalidPartOrder", 400, "The parts must be listed in ascending order."},
	InvalidPolicyDocument:                   {"InvalidPolicyDocument", 400, "The policy of the form is not valid."},
	InvalidRange:                            {"InvalidRange", 416, "The requested range is not satisfiable."},
	InvalidRequest:                          {"InvalidRequest", 400, "The request is not valid."},
	InvalidRetentionPeriod:                  {"InvalidRetentionPeriod", 400, "The default retention period must be from one day to 100 years."},
	InvalidStorageClass:                     {"InvalidStorageClass", 400, "The storage class is neither one of Amazon's nor the name of a policy."},
	InvalidTag:                              {"InvalidTag", 400, "A tag is not valid."},
	InvalidURI:                              {"InvalidURI", 400, "Couldn't parse the specified URI."},
	KeyTooLongError:                         {"KeyTooLongError", 400, "A key is at most 1024 bytes."},
	MalformedACLError:                       {"MalformedACLError", 400, "The ACL is not well-formed or does not follow the schema."},
	MalformedPOSTRequest:                    {"MalformedPOSTRequest", 400, "The body is not well-formed multipart/form-data."},
	MalformedPolicy:                         {"MalformedPolicy", 400, "The policy is not valid."},
	MalformedTrailerError:                   {"MalformedTrailerError", 400, "The trailer of the body is malformed or not the one announced."},
	MalformedXML:                            {"MalformedXML", 400, "The XML is not well-formed or does not follow the schema."},
	MaxMessageLengthExceeded:                {"MaxMessageLengthExceeded", 400, "The request is too large."},
	MaxPostPreDataLengthExceededError:       {"MaxPostPreDataLengthExceededError", 400, "The form fields before the file are too large."},
	MetadataTooLarge:                        {"MetadataTooLarge", 400, "User metadata is at most 2 KiB."},
	MethodNotAllowed:                        {"MethodNotAllowed", 405, "This method is not allowed on this resource."},
	MissingContentLength:                    {"MissingContentLength", 411, "The request needs a Content-Length header."},
	NoSuchBucket:                            {"NoSuchBucket", 404, "The specified bucket does not exist."},
	NoSuchBucketPolicy:                      {"NoSuchBucketPolicy", 404, "The bucket has no policy."},
	NoSuchCORSConfiguration:                 {"NoSuchCORSConfiguration", 404, "The bucket has no CORS configuration."},
	NoSuchKey:                               {"NoSuchKey", 404, "The specified key does not exist."},
	NoSuchLifecycleConfiguration:            {"NoSuchLifecycleConfiguration", 404, "The bucket has no lifecycle configuration."},
	NoSuchObjectLockConfiguration:           {"NoSuchObjectLockConfiguration", 404, "The object has no such lock."},
	NoSuchPublicAccessBlockConfiguration:    {"NoSuchPublicAccessBlockConfiguration", 404, "The bucket has no public access block."},
	NoSuchTagSet:                            {"NoSuchTagSet", 404, "The bucket has no tags."},
	NoSuchUpload:                            {"NoSuchUpload", 404, "The upload does not exist. It may have been aborted or completed."},
	NoSuchVersion:                           {"NoSuchVersion", 404, "The specified version does not exist."},
	NotImplemented:                          {"NotImplemented", 501, "This gateway does not offer what the request asks for."},
	NotModified:                             {"NotModified", 304, "Not Modified"},
	ObjectLockConfigurationNotFoundError:    {"ObjectLockConfigurationNotFoundError", 404, "The bucket has no object lock configuration."},
	OwnershipControlsNotFoundError:          {"OwnershipControlsNotFoundError", 404, "The bucket has no ownership controls."},
	PreconditionFailed:                      {"PreconditionFailed", 412, "At least one of the preconditions does not hold."},
	RequestHeaderSectionTooLarge:            {"RequestHeaderSectionTooLarge", 400, "The headers to be stored are larger than 8 KiB."},
	RequestTimeTooSkewed:                    {"RequestTimeTooSkewed", 403, "The time of the request is more than 15 minutes from the gateway's. Check both clocks."},
	RequestTimeout:                          {"RequestTimeout", 400, "The body arrived too slowly."},
	ServerSideEncryptionConfigurationNotFoundError: {"ServerSideEncryptionConfigurationNotFoundError", 404, "The bucket has no encryption configuration."},
	ServiceUnavailable:              {"ServiceUnavailable", 503, "The gateway cannot do this just now."},
	SignatureDoesNotMatch:           {"SignatureDoesNotMatch", 403, "The signature does not match. Check the secret key and the signing method."},
	SlowDown:                        {"SlowDown", 503, "Too many requests at once. Reduce the request rate."},
	UnresolvableGrantByEmailAddress: {"UnresolvableGrantByEmailAddress", 400, "Accounts have no email address here. Grant by id."},
	XAmzContentSHA256Mismatch:       {"XAmzContentSHA256Mismatch", 400, "The x-amz-content-sha256 header does not match the body."},
}
