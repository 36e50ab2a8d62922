package warning

// The warnings of TS 24.379 §4.4.2, each with the status that the procedures
// send it with. Where some send it with another, use [Refusal.WithStatus]:
// 122 also accompanies a 200, 141 and 163 a 403, and 114 whatever the group
// management server answered. No procedure gives a status for 124, 147, 162 and
// 181 to 183; they have that of their nearest relative.
var (
	FunctionNotAllowed                   = define(403, 100, "function_not_allowed", "function not allowed due to local policy")
	ServiceAuthorisationFailed           = define(403, 101, "service_authorisation_failed", "service authorisation failed")
	TooManyAffiliations                  = define(486, 102, "too_many_affiliations", "too many simultaneous affiliations")
	TooManyGroupCalls                    = define(486, 103, "too_many_group_calls", "maximum simultaneous MCPTT group calls reached")
	FocusNotAssigned                     = define(403, 104, "focus_not_assigned", "isfocus not assigned")
	BroadcastSubscriptionNotAllowed      = define(480, 105, "broadcast_subscription_not_allowed", "subscription not allowed in a broadcast group call")
	JoinChatNotAuthorised                = define(403, 106, "join_chat_not_authorised", "user not authorised to join chat group")
	PrivateCallNotAuthorised             = define(403, 107, "private_call_not_authorised", "user not authorised to make private calls")
	ChatCallNotAuthorised                = define(403, 108, "chat_call_not_authorised", "user not authorised to make chat group calls")
	PrearrangedCallNotAuthorised         = define(403, 109, "prearranged_call_not_authorised", "user not authorised to make prearranged group calls")
	Declined                             = define(480, 110, "declined", "user declined the call invitation")
	ProceededWithoutRequired             = define(200, 111, "proceeded_without_required", "group call proceeded without all required group members")
	RequiredMembersAbsent                = define(480, 112, "required_members_absent", "group call abandoned due to required group members not part of the group session")
	GroupUnknown                         = define(404, 113, "group_unknown", "group document does not exist")
	GroupUnretrievable                   = define(500, 114, "group_unretrievable", "unable to retrieve group document")
	GroupDisabled                        = define(403, 115, "group_disabled", "group is disabled")
	NotGroupMember                       = define(403, 116, "not_group_member", "user is not part of the MCPTT group")
	GroupIsPrearranged                   = define(404, 117, "group_is_prearranged", "the group identity indicated in the request is a prearranged group")
	GroupIsChat                          = define(404, 118, "group_is_chat", "the group identity indicated in the request is a chat group")
	InitiateGroupCallNotAuthorised       = define(403, 119, "initiate_group_call_not_authorised", "user is not authorised to initiate the group call")
	NotAffiliated                        = define(403, 120, "not_affiliated", "user is not affiliated to this group")
	JoinGroupCallNotAuthorised           = define(403, 121, "join_group_call_not_authorised", "user is not authorised to join the group call")
	TooManyParticipants                  = define(486, 122, "too_many_participants", "too many participants")
	SessionExists                        = define(200, 123, "session_exists", "MCPTT session already exists")
	TooManyPrivateCalls                  = define(486, 124, "too_many_private_calls", "maximum number of private calls reached")
	AutoCommencementNotAuthorised        = define(403, 125, "auto_commencement_not_authorised", "user not authorised to make private call with automatic commencement")
	ManualCommencementNotAuthorised      = define(403, 126, "manual_commencement_not_authorised", "user not authorised to make private call with manual commencement")
	BeingCalledNotAuthorised             = define(403, 127, "being_called_not_authorised", "user not authorised to be called in private call")
	FocusAlreadyAssigned                 = define(403, 128, "focus_already_assigned", "isfocus already assigned")
	MIKEYAuthenticationFailed            = define(488, 136, "mikey_authentication_failed", "authentication of the MIKEY-SAKKE I_MESSAGE failed")
	GroupCallUnknown                     = define(404, 137, "group_call_unknown", "the indicated group call does not exist")
	ConferenceSubscriptionNotAllowed     = define(403, 138, "conference_subscription_not_allowed", "subscription of conference events not allowed")
	IntegrityCheckFailed                 = define(403, 139, "integrity_check_failed", "integrity protection check failed")
	DecryptionFailed                     = define(403, 140, "decryption_failed", "unable to decrypt XML content")
	UserUnknown                          = define(404, 141, "user_unknown", "user unknown to the participating function")
	ControllingFunctionUnknown           = define(404, 142, "controlling_function_unknown", "unable to determine the controlling function")
	ForceAutoAnswerNotAuthorised         = define(403, 143, "force_auto_answer_not_authorised", "not authorised to force auto answer")
	CalleeNotAuthorised                  = define(403, 144, "callee_not_authorised", "user not authorised to call this particular user")
	CalledPartyUnknown                   = define(403, 145, "called_party_unknown", "unable to determine called party")
	CalleeSettingsUnknown                = define(480, 146, "callee_settings_unknown", "T-PF unable to determine the service settings for the called user")
	TemporaryGroupCallAuthorised         = define(403, 147, "temporary_group_call_authorised", "user is authorized to initiate a temporary group call")
	GroupRegrouped                       = define(403, 148, "group_regrouped", "group is regrouped")
	InfoPending                          = define(200, 149, "info_pending", "SIP INFO request pending")
	InvalidCombination                   = define(403, 150, "invalid_combination", "invalid combinations of data received in MIME body")
	CallBackNotAuthorised                = define(403, 151, "call_back_not_authorised", "user not authorised to make a private call call-back request")
	CallBackCancelNotAuthorised          = define(403, 152, "call_back_cancel_not_authorised", "user not authorised to make a private call call-back cancel request")
	FirstToAnswerCalleesNotAuthorised    = define(403, 153, "first_to_answer_callees_not_authorised", "user not authorised to call any of the users requested in the first-to-answer call")
	AmbientListeningNotAuthorised        = define(403, 154, "ambient_listening_not_authorised", "user not authorised to make ambient listening call")
	GroupChangeNotAuthorised             = define(403, 155, "group_change_not_authorised", "user not authorised to change user's selected group")
	FirstToAnswerNotAuthorised           = define(403, 156, "first_to_answer_not_authorised", "user not authorised to originate a first-to-answer call")
	RemoteGroupCallNotAuthorised         = define(403, 157, "remote_group_call_not_authorised", "user not authorised to request a remotely initiated group call")
	RemotePrivateCallNotAuthorised       = define(403, 158, "remote_private_call_not_authorised", "user not authorised to request a remotely initiated private call")
	CallerNotAuthorised                  = define(403, 159, "caller_not_authorised", "user not authorised to be called by this originating user")
	RegroupCreationNotAuthorised         = define(403, 160, "regroup_creation_not_authorised", "user not authorised to request creation of a regroup")
	RegroupRemovalNotAuthorised          = define(403, 161, "regroup_removal_not_authorised", "user not authorised to request removal of a regroup")
	RequiredMembersNotAffiliated         = define(480, 162, "required_members_not_affiliated", "group call abandoned due to required group members not affiliated")
	GroupIdentityUnknown                 = define(404, 163, "group_identity_unknown", "the group identity indicated in the request does not exist")
	TooManyAuthorisations                = define(486, 164, "too_many_authorisations", "maximum number of service authorizations reached")
	RegroupIDInUse                       = define(403, 165, "regroup_id_in_use", "group ID for regroup already in use")
	ConstituentGroupInEmergency          = define(403, 166, "constituent_group_in_emergency", "constituent group is in an emergency call state")
	PreconfiguredGroupCall               = define(403, 167, "preconfigured_group_call", "call is not allowed on the preconfigured group")
	PreconfiguredGroupAlert              = define(403, 168, "preconfigured_group_alert", "alert is not allowed on the preconfigured group")
	EmergencyRegroupRemovalNotAuthorised = define(403, 169, "emergency_regroup_removal_not_authorised", "user is not authorised to remove regroup in an emergency state")
	TransferNotAuthorised                = define(403, 170, "transfer_not_authorised", "user not authorised to make a private call transfer request")
	CalledAliasNotAllowed                = define(403, 171, "called_alias_not_allowed", "functional alias not allowed to call this particular functional alias")
	CallingAliasNotAllowed               = define(403, 172, "calling_alias_not_allowed", "functional alias not allowed to be called from this functional alias")
	ForwardingNotAuthorised              = define(403, 173, "forwarding_not_authorised", "user not authorised to make a private call forwarding request")
	TooManyForwardings                   = define(403, 174, "too_many_forwardings", "maximum number of allowed forwardings exceeded")
	CallForwarded                        = define(480, 175, "call_forwarded", "call is forwarded")
	AliasBindingNotAuthorised            = define(403, 176, "alias_binding_not_authorised", "user not authorized to request for binding/unbinding of a functional alias with the MCPTT group(s) for the MCPTT user")
	AliasBindingTargetUnknown            = define(403, 177, "alias_binding_target_unknown", "unable to determine target functional alias or group for creating/removing a binding information for the MCPTT user")
	AliasBindingExists                   = define(403, 178, "alias_binding_exists", "MCPTT group binding already exists with other functional alias for the MCPTT user")
	InterconnectionNotAuthorised         = define(403, 179, "interconnection_not_authorised", "service not authorized with the interconnected system")
	InterconnectionRefused               = define(403, 180, "interconnection_refused", "service not authorized by the interconnected system")
	FloorControlRequired                 = define(488, 181, "floor_control_required", "called user requires to use floor control")
	FloorControlNotWanted                = define(488, 182, "floor_control_not_wanted", "called user requires to not use floor control")
	CodecRequired                        = define(488, 183, "codec_required", "MCPTT codec required")
	AdhocCallNotAuthorised               = define(403, 184, "adhoc_call_not_authorised", "user not authorised to make adhoc group calls")
	InitiateAdhocCallNotAuthorised       = define(403, 185, "initiate_adhoc_call_not_authorised", "user not authorised to initiate the adhoc group call")
	AdhocCallNotSupported                = define(403, 186, "adhoc_call_not_supported", "the MCPTT system do not support adhoc group call")
	AdhocParticipantsUnknown             = define(403, 187, "adhoc_participants_unknown", "can't determine the adhoc group participants")
	AdhocParticipationNotAllowed         = define(403, 188, "adhoc_participation_not_allowed", "user is not allowed to participate in adhoc group call")
	TooManyAdhocParticipants             = define(403, 189, "too_many_adhoc_participants", "maximum number of allowed adhoc group participants exceeded")
	ModifyAdhocCallNotAuthorised         = define(403, 190, "modify_adhoc_call_not_authorised", "user is not authorised to initiate modify adhoc group call participants")
)

// ForwardedByMigration is the warning to which Release 18 has not given a
// number yet; its table and its procedure both write an "x".
var ForwardedByMigration = &Refusal{Status: 480, Text: "x call forwarding due to migration"}

// The details that TS 24.379 §4.4.2 lists for [FunctionNotAllowed], to be given
// to [Refusal.WithDetail]. Free text is allowed too.
const (
	GroupDefinition            = "group definition"
	AccessPolicy               = "access policy"
	LocalPolicy                = "local policy"
	UserAuthorisation          = "user authorisation"
	PreEstablishedNotSupported = "pre-established session not supported"
)

// labels maps a warning code to its counter label, and statuses to its status.
// They are complete once the package is initialised, and only read after that.
var (
	labels   = map[int]string{}
	statuses = map[int]int{}
)

func define(status, code int, label, text string) *Refusal {
	labels[code], statuses[code] = label, status
	return &Refusal{Status: status, Code: code, Text: text}
}
